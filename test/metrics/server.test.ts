import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { createCore } from '../../src/index.ts';
import { parseAddress } from '../../src/metrics/address.ts';
import { serveMetrics } from '../../src/metrics/index.ts';
import { tempFolder } from '../support/files.ts';
import { needsTool } from '../support/needs.ts';

async function served() {
  const core = await createCore();
  onTestFinished(() => core.close());
  const server = await serveMetrics(core, { host: '127.0.0.1', port: 0 });
  onTestFinished(() => server.close());
  const get = async (path: string, method = 'GET') => {
    const response = await fetch(server.url + path, { method });
    return { status: response.status, text: await response.text(), headers: response.headers };
  };
  const load = (name: string, bus = 'platform', options = {}) => {
    const source = `export default { name: ${JSON.stringify(name)}, bus: '${bus}',
      ops: { ping() {}, refuse() { throw new Error('no'); }, crash() { process.exit(1); } } };`;
    return core.loadDriver('./d.mjs', { from: tempFolder({ 'd.mjs': source }), ...options });
  };
  const lines = async () => (await get('/metrics')).text.split('\n');
  return { core, server, get, load, lines };
}

test('tells of calls, faults, memory and binding, and forgets what is removed', async () => {
  const { core, load, lines, get } = await served();
  const driver = await load('a');
  const [device] = await core.addDevices(['a', 'orphan'].map((name) => ({ bus: 'platform', name })));
  await core.settle();
  for (const op of ['ping', 'refuse', 'crash']) await device.call(op).catch(() => {});
  await core.settle();
  const labels = 'bus="platform",driver="a"';
  // A scrape must not add to the last one's counts.
  await lines();
  expect(await lines()).toEqual(
    expect.arrayContaining([
      'drivercore_healthy 1',
      `drivercore_driver_state{${labels},state="running"} 1`,
      `drivercore_driver_state{${labels},state="quarantined"} 0`,
      `drivercore_driver_calls_total{${labels}} 3`,
      `drivercore_driver_call_errors_total{${labels}} 2`,
      `drivercore_driver_faults_total{${labels}} 1`,
      `drivercore_driver_restarts_total{${labels}} 1`,
      `drivercore_driver_dropped_logs_total{${labels}} 0`,
      expect.stringMatching(/^drivercore_driver_memory_bytes\{.*\} [1-9]/),
      'drivercore_device_bound{bus="platform",device="a"} 1',
      'drivercore_device_bound{bus="platform",device="orphan"} 0',
    ]),
  );
  await device.remove();
  await driver.unload();
  expect((await get('/metrics')).text).not.toContain('"a"');
});

test('promtool accepts odd names, and one name on two buses', async (context) => {
  const promtool = needsTool(context, 'promtool');
  const { core, load, get } = await served();
  const name = 'a"b\\n\nc\\';
  core.registerBus({ name: 'other', match: () => true });
  for (const bus of ['platform', 'other']) await load(name, bus);
  await core.addDevice({ bus: 'platform', name });
  await core.addDevice({ bus: 'other', name });
  await core.addDevice({ bus: null, name: 'busless' });
  await core.settle();
  const { text, headers } = await get('/metrics');
  expect(headers.get('content-type')).toContain('version=0.0.4');
  const { status, stderr } = spawnSync(promtool, ['check', 'metrics'], { input: text, encoding: 'utf8' });
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  for (const bus of ['platform', 'other']) {
    expect(text).toContain(`drivercore_device_bound{bus="${bus}",device=${JSON.stringify(name)}} 1\n`);
    expect(text).toContain(`drivercore_driver_calls_total{bus="${bus}",driver=${JSON.stringify(name)}} 0\n`);
  }
  expect(text).not.toContain('busless');
});

test.for([
  ['failed', false],
  ['quarantined', { max: 1 }],
] as const)('the health check fails while a driver is %s', async ([state, restart]) => {
  const { core, load, get, lines } = await served();
  const driver = await load('a', 'platform', { restart });
  const device = await core.addDevice({ bus: 'platform', name: 'a' });
  await core.settle();
  await device.call('crash').catch(() => {});
  await core.settle();
  for (const path of ['/health', '/healthz?verbose'])
    expect(await get(path)).toMatchObject({ status: 503, text: `driver platform/a: ${state}\n` });
  expect(await lines()).toContain('drivercore_healthy 0');
  await driver.reload();
  expect(await get('/health')).toMatchObject({ status: 200, text: 'ok\n' });
});

test('the health check fails while a device lacks a driver that did not load on demand', async () => {
  const { core, get } = await served();
  const source = "export default { name: 'a', bus: 'platform', init() { throw new Error('no'); } };";
  await core.autoload(tempFolder({ 'a.mjs': source }));
  const device = await core.addDevice({ bus: 'platform', name: 'a' });
  await core.settle();
  expect(await get('/health')).toMatchObject({ status: 503, text: expect.stringContaining('did not load') });
  await device.remove();
  expect((await get('/health')).status).toBe(200);
});

test('refuses other requests, and closes without waiting for a client', async () => {
  const { server, get } = await served();
  const client = connect(Number(new URL(server.url).port), '127.0.0.1').on('error', () => {});
  await once(client, 'connect');
  client.write('GET /metr');
  expect((await get('/')).status).toBe(404);
  expect((await get('/metrics', 'POST')).status).toBe(405);
  expect(await get('/health', 'HEAD')).toMatchObject({ status: 200, text: '' });
  await server.close();
  client.destroy();
});

test('an address is a port, on loopback unless a host is given', () => {
  expect(['9464', 'localhost:0', '[::1]:65535'].map(parseAddress)).toEqual([
    { host: '127.0.0.1', port: 9464 },
    { host: 'localhost', port: 0 },
    { host: '::1', port: 65_535 },
  ]);
  expect(['', '65536', '-1', '1.5', 'http', ':80', 'a:', '::1:80', '[a]:80'].filter(parseAddress)).toEqual(
    [],
  );
});
