/** How an object crosses to another thread or process. V8 and Node differ on this from version to version. */
const { types } = process.getBuiltinModule('util');

export type Kind =
  /** As a plain object with its own enumerable fields. */
  | 'fields'
  | 'collection'
  | 'error'
  /** V8 writes all of it, and it holds no other value. */
  | 'leaf'
  /** Node can post it to a thread, but it has no form as bytes. */
  | 'native'
  | 'refused';

/** The standard classes that ordinary ones extend. */
const BASES = new Set(['Event', 'EventTarget']);

export function kindOf(value: object): Kind {
  // In a driver's thread, `process.env` is a proxy of ours.
  if (types.isProxy(value)) return value === process.env ? 'fields' : 'refused';
  if (Array.isArray(value)) return 'collection';
  if (Object.getPrototypeOf(value) === Object.prototype) return isSequence(value) ? 'refused' : 'fields';
  if (ArrayBuffer.isView(value)) return types.isSharedArrayBuffer(value.buffer) ? 'native' : 'leaf';
  if (types.isDate(value) || types.isRegExp(value) || types.isArrayBuffer(value)) return 'leaf';
  if (types.isMap(value) || types.isSet(value)) return 'collection';
  if (types.isNativeError(value) || value instanceof Error) return 'error';
  if (types.isBoxedPrimitive(value)) return types.isSymbolObject(value) ? 'refused' : 'leaf';
  if (types.isSharedArrayBuffer(value)) return 'native';
  return kindOfInstance(value);
}

/** Whether its items, which no clone would have, are what it is for. */
export function isSequence(value: object): boolean {
  return Symbol.asyncIterator in value || (Symbol.iterator in value && Object.keys(value).length === 0);
}

function kindOfInstance(value: object): Kind {
  if (isSequence(value) || isStream(value)) return 'refused';
  // Some of Node's objects have a `constructor` of their own.
  if (Object.keys(value).some((key) => key !== 'constructor') && !isStandard(value)) return 'fields';
  try {
    // Node knows best which of its objects it can clone. The others come back as plain objects.
    if (Object.getPrototypeOf(Object.getPrototypeOf(structuredClone(value))) !== null) return 'native';
  } catch {
    return 'refused';
  }
  return hasHiddenState(value) ? 'refused' : 'fields';
}

function isStream(value: object): boolean {
  return ['pipe', 'on'].every((key) => key in value && typeof Reflect.get(value, key) === 'function');
}

/** Whether it is a `URL`, a `Promise` or another of the global classes, whose contents are in no field. */
function isStandard(value: object): boolean {
  const tag: unknown = Reflect.get(value, Symbol.toStringTag);
  if (typeof tag !== 'string' || BASES.has(tag)) return false;
  const standard: unknown = Reflect.get(globalThis, tag);
  // A program's own global class is an ordinary one, and unlike Node's it is enumerable.
  const isOwn = Object.prototype.propertyIsEnumerable.call(globalThis, tag);
  return !isOwn && typeof standard === 'function' && value instanceof standard;
}

function hasHiddenState(value: object): boolean {
  if (Symbol.toStringTag in value || Object.getOwnPropertySymbols(value).length > 0) return true;
  // The last prototype is `Object`'s, perhaps of another realm.
  for (
    let at = Object.getPrototypeOf(value);
    at && Object.getPrototypeOf(at);
    at = Object.getPrototypeOf(at)
  ) {
    if (Object.values(Object.getOwnPropertyDescriptors(at)).some((member) => member.get !== undefined))
      return true;
    // Only a class's source tells of its private fields.
    if (/\.#[\w$]/.test(String(at.constructor))) return true;
  }
  return false;
}

/** Such as "a Blob", for a message. */
export function nameOf(value: unknown): string {
  const name = typeof value === 'object' && value !== null ? classOf(value) : typeof value;
  return `${/^[aeio]/i.test(name) ? 'an' : 'a'} ${name.slice(0, 80)}`;
}

function classOf(value: object): string {
  if (types.isProxy(value)) return 'Proxy';
  if (ArrayBuffer.isView(value)) return 'view of a SharedArrayBuffer';
  const tag: unknown = Reflect.get(value, Symbol.toStringTag);
  if (typeof tag === 'string' && !BASES.has(tag)) return tag;
  const name: unknown = value.constructor?.name;
  const own = typeof name === 'string' && name !== 'Object' ? name : '';
  if (isStream(value)) return `${own} stream`.trim();
  if (Symbol.asyncIterator in value) return `async iterable ${own}`.trim();
  return own || (Symbol.iterator in value ? 'iterable' : 'object');
}
