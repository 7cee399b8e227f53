// Joins each entry of a driver's worker into one file. Node pays for every module that it loads, in each worker:
// this takes a sixth off an idle driver's memory and a third off its start.
import { resolve } from 'node:path';
import { build } from 'esbuild';

/** A driver imports these too, and must meet the same `DriverError`. */
const SHARED = ['src/driver/index.js', 'src/base/errors.js', 'src/base/errno.js'];

export async function joinWorkers(folder) {
  const keepApart = ({ path, resolveDir }) => {
    // Its main file is CommonJS, which Node would have to scan for exports.
    if (path === 'comlink') return { path: 'comlink/dist/esm/comlink.mjs', external: true };
    const shared = SHARED.find((file) => resolve(folder, file) === resolve(resolveDir, path));
    return shared ? { path: `../${shared}`, external: true } : undefined;
  };
  await build({
    entryPoints: ['thread', 'process', 'monitor', 'hooks'].map((name) => `${folder}/workers/${name}.js`),
    outdir: `${folder}/workers`,
    absWorkingDir: process.cwd(),
    allowOverwrite: true,
    bundle: true,
    platform: 'node',
    format: 'esm',
    minifyWhitespace: true,
    lineLimit: 200,
    sourcemap: true,
    plugins: [{ name: 'keep-apart', setup: (plugin) => plugin.onResolve({ filter: /^/ }, keepApart) }],
  });
}
