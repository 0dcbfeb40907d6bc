"""Which config keys no code reads, judged from the source without running it.

A key's last word is no proof, since nearly every network has a `precision`. So for each
`THING.word`, this works out which sections THING can be. It goes by THING's annotation, or by how
it was reached (`settings.glace.lstm`). Failing both, THING can be any section that has all the
attributes asked of it, and that is named in its module or in one that imports that module.
"""

import ast
import collections
import dataclasses
import re

from s2ijax.config.schema import Section, walk

# Every network's settings pass through this package, which names none of them.
FIT_LOOP = "s2ijax.training."


def unread_keys(sources, settings):
    """The dotted keys of `settings` that are read by none of `sources`: texts, by module name."""
    sections = _sections(settings)
    keys = [key for key, _, _ in walk(settings)]
    last_words = collections.Counter(key.rpartition(".")[2] for key in keys)
    named = {module: _named_in(text, sections) for module, text in sources.items()}
    read = set()
    for module, text in sources.items():
        users = [other for other, code in sources.items() if f"from {module} import" in code]
        in_reach = set().union(named[module], *(named[user] for user in users))
        for definition in ast.parse(text).body:
            read |= _reads(
                definition, sections, set(sections) if module.startswith(FIT_LOOP) else in_reach
            )
        if "getattr(" in text:
            quoted = {word for word in re.findall(r'"(\w+)"', text) if last_words[word] == 1}
            read |= {(key, word) for key in named[module] for word in quoted}
    return [key for key in keys if key.rpartition(".")[::2] not in read]


def _sections(section, key=""):
    """The section and all those within it, by dotted key."""
    found = {key: section}
    for field in dataclasses.fields(section):
        if isinstance(value := getattr(section, field.name), Section):
            found |= _sections(value, f"{key}.{field.name}".lstrip("."))
    return found


def _class_names(section):
    return {cls.__name__ for cls in type(section).__mro__}


def _named_in(text, sections):
    """The sections that a module names, by their last word or by a class of theirs.

    With `getattr`, it can also reach those that lie directly within one that it names.
    """
    words = set(re.findall(r"\.?\w+", text)) - {"Section", "Training"}
    named = {
        key
        for key, section in sections.items()
        if words & {"." + key.rpartition(".")[2], *_class_names(section)}
    }
    if "getattr(" in text:
        named |= {key for key in sections if "." in key and key.rpartition(".")[0] in named}
    return named | {""}


def _reads(definition, sections, in_reach):
    """Pairs of a section's key and an attribute that one class or function reads from it."""
    asked, annotations, origins = (collections.defaultdict(set) for _ in range(3))
    if isinstance(definition, ast.ClassDef):
        annotations["self"].add(definition.name)
        for field in definition.body:
            if isinstance(field, ast.AnnAssign):
                annotations[f"self.{field.target.id}"].add(ast.unparse(field.annotation))
        # A section that checks a value has not yet used it.
        definition.body = [n for n in definition.body if getattr(n, "name", "") != "check"]
    for node in ast.walk(definition):
        if isinstance(node, ast.Attribute):
            asked[ast.unparse(node.value)].add(node.attr)
        elif isinstance(node, ast.arg) and node.annotation:
            annotations[node.arg].update(ast.unparse(node.annotation).split(" | "))
        elif isinstance(node, ast.Assign):
            target, value = node.targets[0], node.value
            unpacked = isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple)
            pairs = zip(target.elts, value.elts, strict=False) if unpacked else [(target, value)]
            for name, origin in pairs:
                origins[ast.unparse(name)].add(ast.unparse(origin))

    read = set()
    for thing, words in asked.items():
        aliases = {thing, *origins.get(thing, ()), *(n for n in origins if thing in origins[n])}
        classes = set().union(*(annotations.get(alias, ()) for alias in aliases)) - {"Any"}
        keys = {key for key, section in sections.items() if classes & _class_names(section)}
        needed = set().union(*(asked.get(alias, ()) for alias in aliases))
        fitting = {key for key in sections if all(hasattr(sections[key], w) for w in needed)}
        keys = keys or {key for alias in aliases for key in _reached_by(alias, sections)}
        # A variable may share its name with a section that it is not.
        if not keys & fitting and not classes:
            keys |= fitting & in_reach
        read |= {(key, word) for key in keys for word in words}
    return read


def _reached_by(thing, sections):
    """The sections that a chain of attributes, such as `job.settings.cnn`, can end on."""
    words = thing.split(".")
    if words[-2:-1] == ["settings"] and words[-1] in sections:
        return [words[-1]]
    for first in range(len(words)):
        ending = "." + ".".join(words[first:])
        if keys := [key for key in sections if f".{key}".endswith(ending)]:
            return keys
    return []
