"""Runs each instrument's own rules, and reports what they find at the right line."""

from collections.abc import Sequence

from bridge.config.plant.devices import Draft
from bridge.config.problems import Report
from bridge.devices.catalog import family_of
from bridge.devices.rules import Finding
from bridge.plant import Bus, Device


def apply_rules(bus: Bus, members: Sequence[tuple[Draft, Device]], report: Report) -> None:
    devices = [device for _, device in members]
    for index, (draft, device) in enumerate(members):
        if rules := family_of(device).rules:
            neighbours = devices[:index] + devices[index + 1 :]
            findings = (finding for rule in rules for finding in rule(device, bus, neighbours))
            for finding in [each for each in findings if not draft.keys.rejected(each.key)]:
                _report(finding, draft, report)


def _report(finding: Finding, draft: Draft, report: Report) -> None:
    key, _, inner = finding.key.partition(".")
    line = draft.keys.line(key, inner)
    if finding.warning:
        report.warn(line, finding.cause, finding.fix)
    else:
        draft.keys.reject(finding.key)
        report.error(line, finding.cause, finding.fix)
