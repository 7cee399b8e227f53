import { contracts } from './contracts.ts';
import { faults } from './faults.ts';
import { leaks } from './leaks.ts';
import { races } from './races.ts';
import { words } from './words.ts';

export const specimens = [...leaks, ...faults, ...races, ...contracts, ...words];
