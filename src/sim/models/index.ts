import { InputError } from '../../base/errors.ts';
import { suggest } from '../../base/suggest.ts';
import { quoted } from '../../input/shape.ts';
import type { Model } from '../model.ts';
import { edu } from './edu.ts';
import { i82557b, i82559er } from './eepro100/index.ts';

/** They have QEMU's names, so that a board changes back end by its source's `type` alone. */
export const builtInModels: readonly Model[] = [i82559er, i82557b, edu];

export function builtInModel(name: string): Model {
  const model = builtInModels.find((known) => known.name === name);
  if (model) return model;
  const names = builtInModels.map((known) => known.name);
  const hint = suggest(name, names);
  const advice = hint.endsWith('?')
    ? hint
    : `${hint}. Name a model of your own by its file, as in ./model.ts`;
  throw new InputError(`there is no simulated model ${quoted(name)}${advice}`, { code: 'ENODEV' });
}
