"""QGIS's proxy, in the form that pip reads."""

from __future__ import annotations

from urllib.parse import quote

from qgis.core import QgsNetworkAccessManager
from qgis.PyQt.QtNetwork import QNetworkProxy


def proxy_variables() -> dict[str, str]:
    """Empty unless QGIS has an HTTP proxy of its own. In the environment, a password stays out of the process list."""
    proxy, kinds = QgsNetworkAccessManager.instance().fallbackProxy(), QNetworkProxy.ProxyType
    if proxy.type() not in (kinds.HttpProxy, kinds.HttpCachingProxy) or not proxy.hostName():
        return {}
    login = f"{quote(proxy.user(), safe='')}:{quote(proxy.password(), safe='')}@" if proxy.user() else ""
    return dict.fromkeys(("http_proxy", "https_proxy"), f"http://{login}{proxy.hostName()}:{proxy.port()}")
