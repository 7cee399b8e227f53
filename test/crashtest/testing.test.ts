import { pathToFileURL } from 'node:url';
import { bindDriver, crashtest } from 'drivercore/testing';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { shrink } from '../../src/crashtest/plan/shrink.ts';
import { formatSteps, parseSteps, type Step } from '../../src/crashtest/plan/steps.ts';
import { specimenNamed, workshop } from './support.ts';

const { save } = workshop();

test('bindDriver binds a driver to a simulated device, or to a stub', async () => {
  const edu = await bindDriver('drivercore/drivers/edu', { model: 'edu' });
  onTestFinished(edu.close);
  expect(await edu.device.call('factorial', 5)).toBe(120);
  const file = save(
    'picky.mjs',
    "export default { name: 'picky', bus: 'platform', probe: (dev) => dev.platformData.code };",
  );
  const picky = await bindDriver(file);
  onTestFinished(picky.close);
  expect(picky.device.driver).toBe(picky.driver);
  await expect(bindDriver(file, { device: { platformData: { code: -16 } } })).rejects.toMatchObject({
    code: 'EBUSY',
  });
});

test('crashtest takes a URL, and refuses an option that it does not have', { tags: 'slow' }, async () => {
  const { buggy, line } = specimenNamed('interval');
  const url = pathToFileURL(save('interval.mjs', buggy));
  expect(await crashtest(url, { sequences: 0 })).toMatchObject({
    passed: false,
    findings: [{ kind: 'leak', line }],
  });
  await expect(crashtest(url, Object({ sed: 1 }))).rejects.toThrow("did you mean 'seed'");
});

test('steps survive being written down, whatever an op is called', () => {
  const name = fc.string({ minLength: 1, unit: 'grapheme' });
  const step = fc.record({ verb: fc.constant('call' as const), device: fc.nat(9), name, fail: fc.nat() });
  fc.assert(
    fc.property(fc.array(step, { minLength: 1 }), (steps) => {
      expect(formatSteps(steps)).toMatch(/^[\w%+=:,.-]+$/);
      expect(parseSteps(formatSteps(steps))).toEqual(steps);
    }),
    { seed: 1 },
  );
});

test('any other text is refused as input', () => {
  const text = fc
    .array(fc.constantFrom('probe', ':', '+', ',', '%', 'ff', '0', 'fail=', 'lie=', 'é'))
    .map((parts) => parts.join(''));
  fc.assert(
    fc.property(text, (given) => {
      try {
        expect(parseSteps(given).length).toBeGreaterThan(0);
      } catch (error) {
        expect(error).toMatchObject({ code: 'EINVAL' });
      }
    }),
    { seed: 1, examples: [['probe:0:%ff']] },
  );
});

test('shrinking keeps only the steps and injected faults that matter', async () => {
  const steps = Array.from(
    { length: 40 },
    (_, device): Step => ({ verb: 'probe', device, fail: 1, delay: 2 }),
  );
  const shows = async (kept: readonly Step[]) =>
    kept.some(({ device, fail }) => device === 7 && fail) && kept.some(({ device }) => device === 30);
  expect(formatSteps(await shrink(steps, shows))).toBe('probe:7+fail=1,probe:30');
});
