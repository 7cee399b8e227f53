/** Figures as people read them. */
import { printableJson } from '../base/printable.ts';
import type { BenchResult } from './result.ts';

/** Three significant digits, never in exponent form. */
export function digits(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

export function amount(value: number, unit: string): string {
  if (unit === '×' || unit.startsWith('%') || unit === '') return `${digits(value)}${unit}`;
  if (!unit.endsWith('/s')) return `${digits(value)} ${unit}`;
  return `${compact(value)} ${unit}`;
}

export function compact(value: number): string {
  const text = value.toLocaleString('en-US', { notation: 'compact', maximumSignificantDigits: 3 });
  return text.replace('K', 'k').replace('B', 'G');
}

export function time(microseconds: number): string {
  if (microseconds < 0.9995) return `${Math.round(microseconds * 1e3)} ns`;
  if (microseconds < 999.5) return `${digits(microseconds)} µs`;
  return microseconds < 999_500 ? `${digits(microseconds / 1e3)} ms` : `${digits(microseconds / 1e6)} s`;
}

export function percent(part: number): string {
  return `${Math.round(part * 100)}%`;
}

export function count(number: number, noun: string): string {
  return `${number.toLocaleString('en-US')} ${noun}${number === 1 ? '' : 's'}`;
}

/** Where and how a result was measured. */
export function describeRun({ machine, options, drivercore, date, interrupted }: BenchResult): string[] {
  const { durationMs, runs, seed, traced, ...workload } = options;
  const given = Object.entries(workload).map(([name, value]) => `, ${name} ${printableJson(value)}`);
  const memory = `${digits(machine.memoryBytes / 2 ** 30)} GiB`;
  return [
    `drivercore ${drivercore} on Node ${machine.node}, ${machine.os}, ${date.slice(0, 10)}`,
    `${machine.cpu}, ${count(machine.cores, 'core')}, ${memory}, load ${digits(machine.load)} at the start`,
    `Median of ${count(runs, 'run')} of ${durationMs} ms, seed ${seed}${given.join('')}${traced ? ', traced' : ''}`,
    ...(interrupted ? ['Interrupted: cells or runs are missing'] : []),
  ];
}
