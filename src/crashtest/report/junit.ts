/** Reports as JUnit XML, which CI systems show. */
import { printableLines } from '../../base/printable.ts';
import type { CrashtestReport, MutationReport } from '../api.ts';
import { findingLines, placeText } from './text.ts';

interface TestCase {
  readonly name: string;
  readonly failure?: { readonly type: string; readonly message: string; readonly text: string };
}

/** XML has no way to write most control characters, lone surrogates or U+FFFE and U+FFFF. */
function escaped(text: string): string {
  return printableLines(text)
    .replace(/[\p{Cs}\uFFFE\uFFFF]/gu, '\uFFFD')
    .replace(/[<>&"']/g, (mark) => `&#${mark.charCodeAt(0)};`);
}

function suite(
  { driver, passed, findings, notes }: CrashtestReport | MutationReport,
  given: readonly TestCase[],
): string {
  const untested = { type: 'untested', message: notes.at(-1) ?? '', text: notes.join('\n') };
  const cases =
    passed || findings.length > 0
      ? given
      : [...given, { name: 'the test runs to its end', failure: untested }];
  const counts = `tests="${cases.length}" failures="${cases.filter(({ failure }) => failure).length}"`;
  const lines = cases.map(({ name, failure }) => {
    const open = `    <testcase classname="${escaped(driver)}" name="${escaped(name)}"`;
    if (!failure) return `${open}/>`;
    const body = `<failure type="${failure.type}" message="${escaped(failure.message)}">${escaped(failure.text)}</failure>`;
    return `${open}>\n      ${body}\n    </testcase>`;
  });
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites name="drivercore crashtest" ${counts}>`,
    `  <testsuite name="${escaped(driver)}" ${counts}>`,
    ...lines,
    '  </testsuite>',
    '</testsuites>\n',
  ].join('\n');
}

export function crashtestJunit(report: CrashtestReport): string {
  const { scenarios, findings } = report;
  const clean = scenarios.filter(
    ({ name, cases }) => cases > 0 && !findings.some(({ scenario }) => scenario === name),
  );
  const failed = findings.map((finding) => ({
    name: `${finding.scenario}: ${finding.kind} at ${placeText(finding)}`,
    failure: { type: finding.kind, message: finding.message, text: findingLines(finding).join('\n') },
  }));
  return suite(report, [...clean, ...failed]);
}

export function mutationJunit(report: MutationReport): string {
  const failed = report.findings.map(({ kind, message, mutant, replay }) => ({
    name: `mutant ${mutant}: ${kind}`,
    failure: { type: kind, message, text: `replay: ${replay}` },
  }));
  return suite(report, [...Object.keys(report.mutations).map((name) => ({ name })), ...failed]);
}
