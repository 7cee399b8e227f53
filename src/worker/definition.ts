/** Checks that a module's export is a driver, and describes it as data. */
import type { Fields } from '../base/device-types.ts';
import { isMapping } from '../base/mapping.ts';
import { suggest } from '../base/suggest.ts';
import type { AttributeInfo, CallbackName, Manifest } from '../core/driver-interface.ts';
import type { DriverDefinition } from '../driver/types.ts';
import { builtin } from '../base/builtins.ts';

const CALLBACKS: readonly CallbackName[] = [
  'init',
  'exit',
  'probe',
  'remove',
  'shutdown',
  'prepare',
  'suspend',
  'resume',
  'complete',
];
const TABLES = ['idTable', 'attributes', 'deviceAttributes', 'ops', 'idempotent', 'devclass'];
/** In the manifest, `{ [KEPT_IN_WORKER]: the entry's index }` replaces `driverData` that cannot be cloned intact. */
const KEPT_IN_WORKER = 'drivercore:entry';

/** The host puts the module's file name before the message. */
export class NotADriver extends Error {}

function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

function expect(holds: boolean, place: string, wanted: string, found: unknown): asserts holds {
  if (holds) return;
  const problem =
    found === undefined ? `is missing; it must be ${wanted}` : `must be ${wanted}, not ${kindOf(found)}`;
  throw new NotADriver(`'${place}' ${problem}`);
}

function entriesAt(definition: Fields, key: string): [string, unknown][] {
  const table = definition[key] ?? {};
  expect(isMapping(table), key, 'an object', table);
  return Object.entries(table);
}

/** Checks an attribute, and fills in its mode. */
export function describeAttribute(name: string, attribute: unknown, place = name): AttributeInfo {
  expect(isMapping(attribute), place, 'an object with show or store', attribute);
  const { show, store, mode = (show ? 0o444 : 0) | (store ? 0o200 : 0) } = attribute;
  expect(show === undefined || typeof show === 'function', `${place}.show`, 'a function', show);
  expect(store === undefined || typeof store === 'function', `${place}.store`, 'a function', store);
  expect(typeof mode === 'number', `${place}.mode`, 'a number such as 0o644', mode);
  return { name, mode };
}

function describeAttributes(definition: Fields, key: string): AttributeInfo[] {
  return entriesAt(definition, key).map(([name, value]) => describeAttribute(name, value, `${key}.${name}`));
}

/** Whether `typed` is `meant` with one typo, or with its words joined in another way. */
function isSlip(typed: string, meant: string): boolean {
  const [a, b] = [typed.toLowerCase().replaceAll(/(?<=.)[_-]/g, ''), meant.toLowerCase()];
  let i = 0;
  while (i < a.length && a[i] === b[i]) i++;
  const swapped = a[i] === b[i + 1] && a[i + 1] === b[i] && a.slice(i + 2) === b.slice(i + 2);
  const replaced = b.length > 4 && a.slice(i + 1) === b.slice(i + 1);
  return a === b || swapped || replaced || a.slice(i + 1) === b.slice(i) || a.slice(i) === b.slice(i + 1);
}

/** A driver may keep helpers and state on its object, so only a near miss of a key that it lacks is refused. */
function checkSpelling(definition: Fields): void {
  for (const [key, value] of Object.entries(definition)) {
    const candidates = typeof value === 'function' ? CALLBACKS : TABLES;
    const meant = candidates.find((known) => !(known in definition) && isSlip(key, known));
    if (meant) throw new NotADriver(`unknown key '${key}'; did you mean '${meant}'?`);
  }
}

function checkOps(definition: Fields): void {
  const ops = entriesAt(definition, 'ops');
  for (const [name, op] of ops) expect(typeof op === 'function', `ops.${name}`, 'a function', op);
  const { idempotent = [] } = definition;
  expect(Array.isArray(idempotent), 'idempotent', 'an array of the names of ops', idempotent);
  const names = ops.map(([name]) => name);
  for (const name of idempotent) {
    if (names.includes(name)) continue;
    throw new NotADriver(`'idempotent' lists '${name}', which is not an op${suggest(String(name), names)}`);
  }
}

/** The driver that a module exports. Throws `NotADriver`. */
export function definitionOf(namespace: Fields): DriverDefinition {
  let found = namespace.default;
  // CommonJS that was compiled from an ES module.
  if (isMapping(found) && !('bus' in found) && 'default' in found) found = found.default;
  if (found === undefined || (isMapping(found) && Object.keys(found).length === 0 && !('name' in found))) {
    const names = Object.keys(namespace).filter((name) => name !== 'default');
    const others = names.length > 0 ? ` (it exports ${names.join(', ')})` : '';
    throw new NotADriver(`it has no default export with a name and a bus${others}`);
  }
  if (!isMapping(found)) {
    throw new NotADriver(`its default export must be an object with a name and a bus, not ${kindOf(found)}`);
  }
  const { name, bus, devclass = '', idTable = [] } = found;
  expect(typeof name === 'string', 'name', 'a string', name);
  expect(typeof bus === 'string', 'bus', "a string such as 'platform'", bus);
  expect(typeof devclass === 'string', 'devclass', 'a string', devclass);
  expect(Array.isArray(idTable), 'idTable', 'an array', idTable);
  for (const [index, id] of idTable.entries()) expect(isMapping(id), `idTable[${index}]`, 'an object', id);
  for (const key of CALLBACKS) {
    expect(found[key] === undefined || typeof found[key] === 'function', key, 'a function', found[key]);
  }
  checkSpelling(found);
  checkOps(found);
  // SAFETY: checked above, but for the attributes, which `manifestOf` checks.
  return found as unknown as DriverDefinition;
}

function survivesCloning(value: unknown): boolean {
  if (typeof value === 'number' || typeof value === 'string' || value === undefined) return true;
  try {
    return builtin('util').isDeepStrictEqual(structuredClone(value), value);
  } catch {
    return false;
  }
}

export function manifestOf(definition: DriverDefinition): Manifest {
  const {
    name,
    bus,
    devclass,
    idTable,
    attributes,
    deviceAttributes,
    ops = {},
    idempotent = [],
  } = definition;
  const portable = (id: Fields, index: number): Fields => {
    for (const [key, value] of Object.entries(id)) {
      expect(key === 'driverData' || survivesCloning(value), `idTable[${index}].${key}`, 'plain data', value);
    }
    return survivesCloning(id.driverData) ? { ...id } : { ...id, driverData: { [KEPT_IN_WORKER]: index } };
  };
  return {
    name,
    bus,
    devclass,
    idTable: idTable?.map(portable),
    attributes: describeAttributes({ attributes }, 'attributes'),
    deviceAttributes: describeAttributes({ deviceAttributes }, 'deviceAttributes'),
    // A driver may keep anything under the name `check`, so that is a callback only if it is a function.
    callbacks: [...CALLBACKS, 'check' as const].filter((name) => typeof definition[name] === 'function'),
    ops: Object.keys(ops ?? {}),
    idempotent: [...idempotent],
  };
}

/** The entry that the core matched, with the `driverData` that the driver wrote. */
export function matchedEntry(definition: DriverDefinition, id: Fields): Fields & { driverData: unknown } {
  const { driverData = 0 } = id;
  const index = isMapping(driverData) ? driverData[KEPT_IN_WORKER] : undefined;
  return {
    ...id,
    driverData: typeof index === 'number' ? definition.idTable?.[index]?.driverData : driverData,
  };
}
