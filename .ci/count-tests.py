"""Sums the .trx files in a folder. Fails if a test was skipped for any reason but the absence of other people's captures."""
import collections
import pathlib
import sys
import xml.etree.ElementTree as xml

outcomes = collections.Counter()
for file in pathlib.Path(sys.argv[1]).glob("*.trx"):
    for result in xml.parse(file).iterfind(".//{*}UnitTestResult"):
        outcome, reason = result.get("outcome"), result.findtext(".//{*}Message", "")
        if outcome != "Passed" and "../shared/captures is absent" not in reason:
            print(f"{outcome}: {result.get('testName')}: {reason}")
            outcome = "Failed"
        outcomes[outcome] += 1
print(f"{outcomes['Passed']} passed, {outcomes['Failed']} failed, {outcomes['NotExecuted']} skipped")
sys.exit(outcomes["Failed"] > 0 or outcomes["Passed"] == 0)
