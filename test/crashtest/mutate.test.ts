import { readdirSync, readFileSync } from 'node:fs';
import { runInNewContext } from 'node:vm';
import { expect, test, vi } from 'vitest';
import type { MutationReport } from '../../src/crashtest/api.ts';
import { SELF_CONTAINED } from '../../src/crashtest/mutate/index.ts';
import { SWITCH } from '../../src/crashtest/mutate/protocol.ts';
import { rewrite } from '../../src/crashtest/mutate/rewrite.ts';
import { drivercore } from '../support/cli.ts';
import { projectPath, tempFolder } from '../support/files.ts';
import { needsTool } from '../support/needs.ts';

vi.setConfig({ testTimeout: 300_000 });

async function mutate(args: string[], cwd?: string): Promise<MutationReport & { code: number | null }> {
  const { code, stdout, stderr } = await drivercore(['crashtest', ...args, '--json'], { cwd });
  expect(stdout, stderr).not.toBe('');
  return { ...JSON.parse(stdout), code };
}

test('rewritten code keeps its lines and its meaning until a fault is on', () => {
  const source = `function sum(list, from = 0) {
    let total = 0;
    outer: for (let at = from; at < list.length; at++) {
      if (list[at] === 2) continue outer; else total += Math.max(list[at], 1);
      switch (at) { case 3: break outer; }
    }
    return total ? { total, 5: 1..toFixed() } : null;
  }`;
  const { code, sites } = rewrite(source);
  const run = (on: number) => {
    const hooks = {
      condition: (site: number, value: unknown) => (site === on ? !value : value),
      value: (_: number, value: unknown) => value,
      statement: (site: number) => site !== on,
    };
    return runInNewContext(`${code}; sum([4, 2, 0, 7, 9]);`, { [SWITCH]: hooks });
  };
  expect(code.split('\n')).toHaveLength(8);
  expect(run(-1)).toEqual({ total: 12, 5: '1' });
  expect(run(sites.findIndex(({ kind, line }) => kind === 'condition' && line === 4)).total).toBe(2);
  expect(run(sites.findIndex(({ kind, line }) => kind === 'statement' && line === 5)).total).toBe(21);
});

test('the drivers that are mutated outside the sandbox import only the runtime', () => {
  for (const name of SELF_CONTAINED) {
    const folder = projectPath(name.replace('drivercore/', ''));
    const code = readdirSync(folder)
      .map((file) => readFileSync(`${folder}/${file}`, 'utf8'))
      .join('\n');
    expect(
      code.match(/from '(?!\.\/|drivercore\/driver').*|\b(import\(|require\(|process\.|fetch\()/g),
    ).toBeNull();
  }
});

test('a campaign of two mutants leaves the driver serving', async () => {
  const report = await mutate(['drivercore/drivers/edu', '--mutate', '2']);
  expect(report).toMatchObject({ code: 0, mutants: 2, recovered: 2, findings: [] });
});

test('no eepro100 mutant hurts the host or a bystander, and the driver serves after each', {
  tags: 'slow',
}, async () => {
  const report = await mutate(['drivercore/drivers/eepro100', '--mutate', '24']);
  expect(report).toMatchObject({
    code: 0,
    mutants: 24,
    recovered: 24,
    hurtHost: 0,
    hurtBystander: 0,
    findings: [],
  });
  expect(report.harmless + report.wrong + report.contained).toBe(24);
  expect(Math.min(report.wrong, report.faults.hang, report.faults.memory)).toBeGreaterThan(0);
});

/** It does `harm` when a mutant drops or falsifies its count, which nothing else does. */
const tripwire = (harm: string) => `import fs from 'node:fs';\nimport os from 'node:os';
  const mark = os.tmpdir() + '/mark';
  export default { name: 'tripwire', bus: 'platform', ops: { run(dev) {
    if (fs.existsSync(mark)) throw new Error('it is broken for good');
    let count = 0;
    count += 1;
    if (count !== 1) { ${harm} }
  } } };`;

test.for([
  ['host', 'process._kill(process.pid, 9);'],
  ['unrecovered', "fs.writeFileSync(mark, '');"],
])(
  'an escape of the kind %s is counted, and the campaign goes on',
  { tags: 'slow' },
  async ([kind, harm], context) => {
    needsTool(context, 'bwrap');
    const cwd = tempFolder({ 'tripwire.mjs': tripwire(harm) });
    const report = await mutate(['tripwire.mjs', '--mutate', '8'], cwd);
    expect(report).toMatchObject({ code: 1, mutants: 8, complete: true, passed: false });
    expect([...new Set(report.findings.map((finding) => finding.kind))]).toEqual([kind]);
    const [{ mutant, message }] = report.findings;
    expect(message).toMatch(/tripwire\.mjs:\d+/);
    const again = await mutate(['tripwire.mjs', '--mutate', '8', '--replay', String(mutant)], cwd);
    expect(again).toMatchObject({ mutants: 1, findings: [{ kind, mutant }] });
  },
);
