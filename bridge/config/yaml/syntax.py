"""The YAML parser's errors, in words that name the usual causes."""

import re

import yaml

from bridge.wording import shown

MAX_DEPTH = 32
TOO_DEEP = f"nested more than {MAX_DEPTH} deep", "Look for brackets that are never closed"

# Each pair is a pattern for a line that has a common mistake, and the advice for that mistake.
_COMMON_MISTAKES = (
    (r"\[[0-9a-fA-F:]*:[0-9a-fA-F:.]*\]:\d", 'Put an IPv6 address in quotes: "[::1]:5020"'),
    (r'"[^"]*\\', "Put a Windows path in single quotes: in double quotes a backslash is an escape"),
    (r"^ *[\w-]+:[^\s/]", "Put a space after the colon"),
    (r"^ *[\w-]+ *=", "Write key: value"),
    (r"^ *```", "Remove the ``` lines, which belong to the page that this was copied from"),
    (r"^ *(//|;)", "Start a comment with #"),
    (r"^ *[\w-]+: +[@`%*!&|>]", "Put the value in quotes"),
    (r"^ *[\w-]+: [^{\[\"'#]*: ", "Put a value that holds ': ' in quotes, and each key on its own line"),
)


def explain(error: yaml.YAMLError, text: str) -> tuple[int, str, str]:
    """The line of the error, its cause and its fix."""
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return _control_character(text)
    lines = text.rstrip("\n").split("\n")
    found = min(error.problem_mark.line + 1, len(lines))
    began = min(error.context_mark.line + 1, found) if error.context_mark else found
    problem, context = error.problem or "", error.context or ""
    # libyaml reads ahead, so it may reach its own limit of depth before the tree reaches MAX_DEPTH.
    if "nesting depth" in problem:
        return found, *TOO_DEEP
    # The parser notices a missing colon or an unclosed quote only on a later line, so name where it began.
    line = began if "simple key" in context or "quoted scalar" in context else found
    content = lines[line - 1][:500]
    if "tab" in problem or "\t" in content[: error.problem_mark.column + 1]:
        return line, "YAML does not allow a tab here", "Use spaces"
    if "cannot start any token" in problem and not content.lstrip().startswith("```"):
        value = re.split(r"[,}\]]| #", content[error.problem_mark.column :])[0].strip()
        if value.startswith(("%", "@", "`")):
            cause = f"in YAML, a value cannot start with {value[0]}"
            return line, cause, f"Put the value in quotes: {shown(value)}"
    cause = f"not valid YAML: {problem}"
    # A line such as `bus:boom` runs on into the next, where the parser gives up.
    for suspect in (line, line - 1) if "mapping values" in problem and line > 1 else (line,):
        for pattern, fix in _COMMON_MISTAKES:
            if re.search(pattern, lines[suspect - 1][:500]):
                return suspect, cause, fix
    if "flow" in context:
        return line, cause, f"Check the commas, and that the bracket opened on line {began} is closed"
    if "quoted scalar" in context:
        return line, cause, "Close the quote"
    return line, cause, "Write key: value, indented exactly as far as the keys beside it"


def _control_character(text: str) -> tuple[int, str, str]:
    found = re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]", text)
    if found is None:
        return 0, "the file is not YAML", "Save it as plain UTF-8 text"
    line = text.count("\n", 0, found.start()) + 1
    return line, f"control character {shown(found[0])}", "Remove it, and save the file as plain UTF-8 text"
