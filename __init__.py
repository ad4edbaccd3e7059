"""The extension's entry. It imports late, so that tools which walk this folder need no Blender."""


def register() -> None:
    from . import srnf_addon

    srnf_addon.register()


def unregister() -> None:
    from . import srnf_addon

    srnf_addon.unregister()
