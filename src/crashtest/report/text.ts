/** Reports as people read them. */
import { isAbsolute, relative } from 'node:path';
import { printable } from '../../base/printable.ts';
import type { CrashtestReport, Finding, MutationReport, Place } from '../api.ts';

type Paint = (style: 'bold' | 'dim' | 'red' | 'green' | 'yellow', text: string) => string;

const plain: Paint = (_, text) => text;
const MAX_FRAMES = 8;
const counted = (count: number, noun: string) => `${count} ${noun}${count === 1 ? '' : 's'}`;

export function placeText({ file, line, column }: Place): string {
  const short = relative(process.cwd(), file);
  return `${short.startsWith('..') || isAbsolute(short) ? file : short}:${line}:${column}`;
}

export function findingLines(finding: Finding, paint = plain): string[] {
  const { kind, message, stack, related, sequence, replay } = finding;
  const frames = stack.split('\n').slice(0, MAX_FRAMES);
  const showsStack = frames.length > 1 || kind === 'crash' || kind === 'hang';
  return [
    `${paint('bold', printable(placeText(finding)))}: ${paint('red', kind)}: ${printable(message)}`,
    ...(showsStack ? frames.filter(Boolean).map((frame) => paint('dim', printable(frame))) : []),
    ...related.map((other) => printable(`  ${placeText(other)}: ${other.note}`)),
    ...sequence.map((step, index) => `  ${index + 1}. ${printable(step)}`),
    `  replay: ${printable(replay)}`,
  ];
}

const noteLines = (notes: readonly string[], paint: Paint) =>
  notes.map((note) => `${paint('yellow', 'note')}: ${printable(note)}`);

export function crashtestText(report: CrashtestReport, paint = plain): string {
  const { driver, findings, scenarios, seed, passed, complete, notes } = report;
  const sum = (key: 'cases' | 'skipped') => scenarios.reduce((total, scenario) => total + scenario[key], 0);
  let verdict = passed ? 'passed' : complete ? 'no device was bound' : 'incomplete';
  if (findings.length > 0) verdict = counted(findings.length, 'finding') + (complete ? '' : ' so far');
  const skipped = sum('skipped') > 0 ? `, ${sum('skipped')} skipped behind a crash or hang` : '';
  const extent = `${counted(sum('cases'), 'case')} in ${counted(scenarios.length, 'scenario')}${skipped}, seed ${seed}`;
  return [
    ...findings.flatMap((finding) => [...findingLines(finding, paint), '']),
    ...noteLines(notes, paint),
    `${printable(driver)}: ${paint(passed ? 'green' : 'red', verdict)} (${extent})\n`,
  ].join('\n');
}

export function mutationText(report: MutationReport, paint = plain): string {
  const { driver, seed, mutants, reached, mutations, faults, findings, notes, passed } = report;
  const row = (name: string, ...cells: (number | string)[]) =>
    name.padEnd(20) + cells.map((cell) => String(cell).padStart(11)).join('');
  const counts = ({ harmless, wrong, contained }: MutationReport['mutations'][string]) => [
    harmless,
    wrong,
    contained,
  ];
  const byFault = Object.entries(faults).map(([kind, count]) => `${count} ${kind}`);
  return [
    ...findings.flatMap(({ kind, message, replay }) => [
      `${paint('red', kind)}: ${printable(message)}`,
      `  replay: ${printable(replay)}`,
      '',
    ]),
    paint('bold', row('mutation', 'harmless', 'wrong', 'contained')),
    ...Object.entries(mutations)
      .sort(([a], [b]) => a.localeCompare(b))
      .map(([name, outcomes]) => row(name, ...counts(outcomes))),
    row('all', ...counts(report)),
    '',
    `faults contained: ${byFault.sort().join(', ') || 'none'}`,
    `recovered: ${report.recovered} of ${mutants}; hurt the host: ${report.hurtHost}; hurt a bystander: ${report.hurtBystander}`,
    ...noteLines(notes, paint),
    `${printable(driver)}: ${paint(passed ? 'green' : 'red', passed ? 'passed' : findings.length > 0 ? 'failed' : 'incomplete')} (${counted(mutants, 'mutant')}, ${reached} reached, seed ${seed})\n`,
  ].join('\n');
}
