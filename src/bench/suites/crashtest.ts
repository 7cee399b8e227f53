import { runCrashtest } from '../../crashtest/index.ts';
import { check, OURS, type Suite } from '../suite.ts';

const CELL = 'a small driver';

export default {
  summary: 'the time that a default crash test takes',
  uses: [],
  cells: () => [{ name: CELL, unit: 's', work: new URL('../drivers/sensor.js', import.meta.url) }],
  contenders: [
    {
      name: OURS,
      start: () => ({
        async measure(driver, { warmUp }) {
          // Each test has a new process, with nothing to warm up.
          if (warmUp) return { value: 0 };
          const began = performance.now();
          const { passed, findings, notes, scenarios } = await runCrashtest(driver);
          check(passed, `the driver did not pass: ${findings[0]?.message ?? notes.join('; ')}`);
          const cases = scenarios.reduce((sum, scenario) => sum + scenario.cases, 0);
          return { value: (performance.now() - began) / 1000, extra: { cases } };
        },
      }),
    },
  ],
  targets: [{ name: 'a crash test of a small driver', unit: 's', atMost: 15, figure: (read) => read(CELL) }],
} satisfies Suite<URL>;
