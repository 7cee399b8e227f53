import { execFile } from 'node:child_process';
import { appendFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { bind, MODES } from '../isolation/support/core.ts';
import { tempFolder } from '../support/files.ts';
import { NODE_SHAPES } from './node-shapes.ts';
import { entryOf, esm, installed } from './shapes.ts';

async function underNode(folder: string, entry: string) {
  const script = `import(${JSON.stringify(entry)}).then((it) => it.default.ops.go()).then(JSON.stringify).then(console.log)`;
  const plain = join(tempFolder({ 'plain.cjs': script.replace('./', `${folder}/`) }), 'plain.cjs');
  return JSON.parse((await promisify(execFile)(process.execPath, [plain])).stdout);
}

describe.for(MODES)('in a %s, a driver sees what it sees under plain Node', (isolation) => {
  async function compare(from: string, entry: string) {
    const [expected, { device }] = await Promise.all([
      underNode(from, entry),
      bind(entry, { from, isolation }),
    ]);
    const answer = async () => JSON.parse(JSON.stringify(await device.call('go')));
    const restart = () => expect(device.call('die')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    expect(await answer()).toEqual(expected);
    await restart();
    expect(await answer(), 'after a restart').toEqual(expected);
    appendFileSync(join(from, entry), 'a bad edit');
    await restart();
    expect(await answer(), 'after a bad edit').toEqual(expected);
  }

  for (const [name, shape] of Object.entries(NODE_SHAPES)) {
    test(name, { tags: isolation === 'process' ? ['slow'] : [] }, () =>
      compare(tempFolder(shape), entryOf(shape)),
    );
  }

  test('packages that are links into a store', async () => {
    const store = 'node_modules/.store/node_modules';
    const from = tempFolder({
      ...installed('lib', {}, { 'index.js': "module.exports = [__filename, require('peer')];" }, store),
      ...installed('peer', {}, { 'index.js': 'module.exports = 1;' }, store),
      'd.mjs': esm("import lib from 'lib'", "[lib, await import('peer').catch((error) => error.code)]"),
    });
    symlinkSync(join(from, store, 'lib'), join(from, 'node_modules/lib'));
    await compare(from, './d.mjs');
  });
});
