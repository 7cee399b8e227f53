/** `drivercore/match`: the alias index, usable alone. */
export { AliasIndex, type SharedAliasIndex } from './alias-index.ts';
