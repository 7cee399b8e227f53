import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { drivercore } from '../support/cli.ts';
import { tempFolder } from '../support/files.ts';
import { start, startBoard } from '../support/running.ts';

const lamp = (version: number) => `
  let debug = '0\\n';
  export default {
    name: 'lamp',
    bus: 'platform',
    attributes: {
      debug: { mode: 0o644, show: () => debug, store(text) { debug = text; } },
      params: { show: (driver) => JSON.stringify(driver.params) },
    },
    suspend(dev, state) { dev.log('asleep: ' + state.event); },
    resume(dev) { dev.log('awake'); },
    ops: {
      version: () => ${version},
      echo: (dev, ...args) => args,
      flash(dev) { dev.emit('flash', new Uint8Array([1, 255])); },
      crash() { process.exit(3); },
    },
  };`;

const lampBoard = () =>
  tempFolder({
    'lamp.mjs': lamp(1),
    'board.yaml':
      'drivers: [./lamp.mjs]\ndevices: [{ bus: platform, name: lamp.0 }, { bus: platform, name: fan }]',
  });

test('looks at a running board', async () => {
  const { ctl } = await startBoard(lampBoard());
  const json = async (...words: string[]) => JSON.parse((await ctl(...words, '--json')).stdout);

  expect((await ctl('tree')).stdout).toMatch(/^lamp\.0 +platform +platform:lamp +lamp$/m);
  expect((await json('tree')).devices).toMatchObject([{ name: 'lamp.0', driver: 'lamp' }, { driver: null }]);
  expect((await ctl('why', 'fan')).stdout).toBe('fan: no driver matches platform:fan\n');
  expect(await json('why', 'lamp.0')).toMatchObject({ driver: 'lamp', whyUnbound: null });
  const listing = (await ctl('ls', '/sys/bus/platform/drivers/lamp')).stdout;
  expect(listing).toContain('-rw-r--r--  debug\n');
  expect(listing).toContain('lrwxrwxrwx  lamp.0 -> ../../../../devices/platform/lamp.0\n');

  expect((await ctl('call', 'lamp.0', 'crash')).stderr).toContain('EOWNERDEAD');
  await ctl('call', 'lamp.0', 'version');
  const [status] = (await json('status')).drivers;
  expect(status).toMatchObject({ state: 'running', isolation: 'thread', calls: 2, restarts: 1 });
  expect(status.memoryBytes).toBeGreaterThan(0);
  expect((await ctl('status')).stdout).toMatch(
    /^lamp +platform +running +thread +1 +[\d.]+ MB +\d+% +2 +1 +1$/m,
  );
});

test('changes a running board', { tags: 'slow' }, async () => {
  const folder = lampBoard();
  const { ctl, prints } = await startBoard(folder);
  const out = async (...words: string[]) => {
    const { code, stdout, stderr } = await ctl(...words);
    expect(code, stderr).toBe(0);
    return stdout;
  };

  await out('write', '/bus/platform/drivers/lamp/debug', '-1');
  expect(await out('read', '/bus/platform/drivers/lamp/debug')).toBe('-1\n');
  const args = ['-5', '0x10', 'word', '"7"', '{"a":{"$bytes":"00ff"}}'];
  const echoed = JSON.parse(await out('--json', 'call', 'lamp.0', 'echo', ...args));
  expect(echoed).toEqual({ result: [-5, 16, 'word', '7', { a: { $bytes: '00ff' } }] });

  await out('suspend', 'freeze');
  await prints('asleep: freeze');
  await out('resume');
  await prints('awake');

  writeFileSync(join(folder, 'lamp.mjs'), lamp(2));
  expect(await out('reload', 'lamp')).toBe('lamp: running in a thread, 1 device bound\n');
  expect(await out('call', 'lamp.0', 'version')).toBe('2\n');
  expect(await out('unload', 'lamp')).toBe('lamp: unloaded\n');
  const loaded = await out('load', 'lamp.mjs', '--isolation', 'process', '--param', 'baud=9600');
  expect(loaded).toBe('lamp: running in a process, 1 device bound\n');
  expect(await out('read', '/bus/platform/drivers/lamp/params')).toBe('{"baud":9600}\n');
});

test('a refusal names its errno, in text and in JSON', { tags: 'slow' }, async () => {
  const { ctl } = await startBoard(lampBoard());
  expect(await ctl('unload', 'lmap')).toEqual({
    code: 1,
    stdout: '',
    stderr: "drivercore: no driver is named 'lmap'; did you mean 'lamp'? (ENOENT)\n",
  });
  const { code, stdout } = await ctl('write', '/bus/platform/drivers/lamp/params', '1', '--json');
  expect({ code, ...JSON.parse(stdout) }).toMatchObject({ code: 1, error: { code: 'EACCES' } });
  expect((await ctl('call', 'lamp.0', 'ecoh')).stderr).toContain("did you mean 'echo'? (EOPNOTSUPP)");
  expect((await ctl('call', 'fan', 'spin')).stderr).toContain('not bound: no driver matches');
  expect(await ctl('call', 'lamp.0', 'echo', '{oops')).toMatchObject({ code: 2 });
});

test('monitor follows events, faults and uevents, and ends with the run', { tags: 'slow' }, async () => {
  const folder = lampBoard();
  const run = await startBoard(folder);
  const [json, text] = [start(folder, ['ctl', 'monitor', '--json']), start(folder, ['ctl', 'monitor'])];
  await Promise.all([json.prints('monitoring'), text.prints('monitoring')]);
  await run.ctl('call', 'lamp.0', 'flash');
  await run.ctl('call', 'lamp.0', 'crash');
  run.child.kill('SIGTERM');
  expect([await json.exit, await text.exit]).toEqual([0, 0]);
  const events = json.output.stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(events.slice(0, 3)).toMatchObject([
    { type: 'event', device: 'lamp.0', event: 'flash', data: { $bytes: '01ff' } },
    { type: 'fault', fault: { driver: 'lamp', kind: 'exit', exitCode: 3 } },
    { type: 'uevent', uevent: { ACTION: 'unbind' } },
  ]);
  expect(text.output.stdout).toContain('event   lamp.0: flash {"$bytes":"01ff"}');
});

test('--wait reaches a run that starts later, once it is up', { tags: 'slow' }, async () => {
  const folder = lampBoard();
  const waiting = start(folder, ['ctl', '--wait', 'call', 'lamp.0', 'version']);
  await startBoard(folder);
  expect({ code: await waiting.exit, ...waiting.output }).toEqual({ code: 0, stdout: '1\n', stderr: '' });
});

test('of several runs it takes the one in this folder, or asks', { tags: 'slow' }, async () => {
  const [first, second, neutral] = [lampBoard(), tempFolder({ 'board.yaml': 'devices: []' }), tempFolder()];
  const env = { XDG_RUNTIME_DIR: neutral };
  await Promise.all(
    [first, second].map((folder) => start(folder, ['run', 'board.yaml'], env).prints('is up')),
  );
  expect((await drivercore(['ctl', 'tree'], { cwd: second, env })).stdout).toContain('0 devices');
  const { code, stderr } = await drivercore(['ctl', 'tree'], { cwd: neutral, env });
  expect(code).toBe(2);
  expect(stderr.match(/--socket \S+ +\S+board\.yaml, pid \d+/g)).toHaveLength(2);
});

test("a socket is its owner's alone; a stale one is replaced, a live one or a file is not", {
  tags: 'slow',
}, async () => {
  const folder = lampBoard();
  const another = (socket: string) => drivercore(['run', 'board.yaml', '--socket', socket], { cwd: folder });
  const first = await startBoard(folder, ['--socket', 'ctl.sock']);
  expect(statSync(join(folder, 'ctl.sock')).mode & 0o777).toBe(0o600);
  expect(await another('ctl.sock')).toMatchObject({ code: 2, stderr: expect.stringContaining('in use') });
  expect(await another('lamp.mjs')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('not a socket'),
  });

  first.child.kill('SIGKILL');
  await first.exit;
  expect((await first.ctl('--socket', 'ctl.sock', 'tree')).stderr).toContain(
    'no `drivercore run` is listening',
  );
  const second = await startBoard(folder, ['--socket', 'ctl.sock']);
  expect((await second.ctl('--socket', 'ctl.sock', 'call', 'lamp.0', 'version')).stdout).toBe('1\n');
});
