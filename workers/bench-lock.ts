/** A contending thread of the `lock` benchmark, run by piscina. */
export { runTask as default } from '../src/bench/lock/runner.ts';
