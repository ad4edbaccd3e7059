"""Building node trees in a few words."""

from bpy.types import NodeSocket

from ..rna import Versioned


class Builder:
    """Adds nodes to a tree, in columns from left to right."""

    def __init__(self, tree: Versioned) -> None:
        self.tree = tree

    def node(self, kind: str, *inputs: object, **settings: object) -> Versioned:
        count = len(self.tree.nodes)
        node = self.tree.nodes.new(kind if "Node" in kind else f"ShaderNode{kind}")
        node.location = 220 * (count // 4), -260 * (count % 4)
        for name, value in settings.items():
            setattr(node, name, value)
        for socket, value in zip(node.inputs, inputs, strict=False):
            if isinstance(value, NodeSocket):
                self.tree.links.new(value, socket)
            else:
                socket.default_value = value
        return node

    def math(self, operation: str, *inputs: object, clamp: bool = False) -> NodeSocket:
        return self.node("Math", *inputs, operation=operation, use_clamp=clamp).outputs[0]  # type: ignore[no-any-return]

    def vectors(self, operation: str, *inputs: object) -> NodeSocket:
        node = self.node("VectorMath", *inputs, operation=operation)
        return node.outputs["Value" if operation == "DOT_PRODUCT" else "Vector"]  # type: ignore[no-any-return]

    def mix(self, share: NodeSocket, first: NodeSocket, second: NodeSocket) -> NodeSocket:
        return self.math("MULTIPLY_ADD", self.math("SUBTRACT", second, first), share, first)
