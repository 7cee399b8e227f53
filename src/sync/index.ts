export type { RwsemModeStats, RwsemStats } from './meter.ts';
export { type AcquireOptions, Rwsem, type RwsemOptions, type RwsemOwners } from './rwsem.ts';
