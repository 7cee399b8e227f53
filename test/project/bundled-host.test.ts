import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { type BuildOptions, build } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { tempFolder } from '../support/files.ts';
import { linkedProject } from '../support/project.ts';

const FILES = {
  'echo.mjs': "export default { name: 'echo', bus: 'platform', ops: { echo: (dev, word) => word } };",
  'core.js': `import { createCore } from 'drivercore';
    createCore().then(async (core) => {
      await core.loadDriver('./echo.mjs');
      const device = await core.addDevice({ bus: 'platform', name: 'echo' });
      await core.settle();
      console.log(await device.call('echo', 'served'));
      await core.close();
    });`,
  'testing.js': "import { bindDriver } from 'drivercore/testing'; bindDriver('./echo.mjs');",
  'parts.js': `import { errno } from 'drivercore/driver';
    import { AliasIndex } from 'drivercore/match';
    import { Rwsem } from 'drivercore/rwsem';
    import { createMachine } from 'drivercore/sim';
    const [found] = AliasIndex.parse('alias a* one').lookup('ab');
    console.log([errno.EIO, found, Rwsem.create().tryDownWrite(), createMachine().plug('edu').spec.bus].join());`,
};

/** Runs the bundle where no package is installed, unless it leaves some external. */
async function runBundled(entry: string, options: BuildOptions) {
  const project = linkedProject(FILES);
  const outdir = options.external ? project : tempFolder();
  const extension = options.format === 'cjs' ? '.cjs' : '.mjs';
  await build({
    entryPoints: { bundle: join(project, entry) },
    outdir,
    outExtension: { '.js': extension },
    bundle: true,
    platform: 'node',
    logLevel: 'silent',
    ...options,
  });
  return spawnSync(process.execPath, [`bundle${extension}`], { cwd: outdir, encoding: 'utf8' });
}

describe.for<[string, BuildOptions]>([
  ['ESM', { format: 'esm' }],
  ['ESM in chunks', { format: 'esm', splitting: true }],
  ['minified CommonJS', { format: 'cjs', minify: true }],
])('a host bundled as %s', ([, options]) => {
  test.for(['core.js', 'testing.js'])('is told to keep drivercore out: %s', async (entry) => {
    const { status, stderr } = await runBundled(entry, options);
    expect(stderr.match(/^\w*Error\b.*/gm)).toEqual([
      expect.stringContaining("mark 'drivercore' as external"),
    ]);
    expect(status).toBe(1);
  });

  test('runs drivers once drivercore is external', async () => {
    const ran = await runBundled('core.js', { ...options, external: ['drivercore'] });
    expect(ran).toMatchObject({ status: 0, stdout: 'served\n' });
  });

  test('may hold the parts that start no worker', async () => {
    expect(await runBundled('parts.js', options)).toMatchObject({ status: 0, stdout: '5,one,true,pci\n' });
  });
});
