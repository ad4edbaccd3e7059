"""Whether today's interface still offers all that a release did."""

import re


def missing(released, today):
    """The released lines that no line of today keeps. Words may be added; arguments only after a star."""

    def words(line):
        return re.findall(r"[^\s(),|]+", line)

    def keeps(new, old):
        if "(" in old:
            stem = re.escape(old[:-1]) + ("" if "*" in old else r"(, \*)?")
            return new == old or bool(re.fullmatch(stem + r"(, \w+=.+)+\)", new) and "*" in new)
        remaining = iter(words(new))
        return words(new)[0] == words(old)[0] and all(word in remaining for word in words(old))

    return [old for old in released if not any(keeps(new, old) for new in today)]
