import { InvalidArgumentError, Option } from 'commander';

/** Longer than this, a timer fires at once. */
const MAX_INTEGER = 2 ** 31 - 1;

export function positiveInteger(text: string): number {
  const value = /^\d+$/.test(text) ? Number(text) : 0;
  if (value < 1 || value > MAX_INTEGER) {
    throw new InvalidArgumentError(`It takes a whole number from 1 to ${MAX_INTEGER}.`);
  }
  return value;
}

export function socketOption(description: string): Option {
  return new Option('--socket <path>', description).env('DRIVERCORE_SOCKET');
}
