/** Loads a model from a TypeScript or JavaScript file. Unlike a driver, it runs on the host's main thread. */
import { stat } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type BuildFailure, build, type Plugin } from 'esbuild';
import { InputError, messageOf } from '../../base/errors.ts';
import { isMapping } from '../../base/mapping.ts';
import { checkModel, type Model } from '../../sim/model.ts';

/** The model gets this copy of drivercore, wherever its file lies. */
const ownPackage: Plugin = {
  name: 'drivercore',
  setup(bundler) {
    bundler.onResolve({ filter: /^drivercore(\/|$)/ }, ({ path }) => ({
      path: pathToFileURL(createRequire(import.meta.url).resolve(path)).href,
      external: true,
    }));
  },
};

async function bundle(file: string): Promise<string> {
  const url = JSON.stringify(pathToFileURL(file).href);
  const { outputFiles } = await build({
    entryPoints: [file],
    absWorkingDir: dirname(file),
    bundle: true,
    write: false,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    logLevel: 'silent',
    plugins: [ownPackage],
    define: { 'import.meta.url': url },
    banner: { js: `const require = (await import('node:module')).createRequire(${url});` },
    // Without a name of its own, each frame of a stack would spell out the whole code.
    footer: { js: `//# sourceURL=${pathToFileURL(file).href}` },
  }).catch((failure: Partial<BuildFailure>) => {
    const [first] = failure.errors ?? [];
    const at = first?.location;
    throw first ? new Error(`${at ? `${at.file}:${at.line}:${at.column + 1}: ` : ''}${first.text}`) : failure;
  });
  return outputFiles[0]?.text ?? '';
}

export async function loadModel(file: string): Promise<Model> {
  if (!(await stat(file).catch(() => undefined))?.isFile()) {
    throw new InputError(`there is no model file ${file}`, { code: 'ENOENT' });
  }
  let model: unknown;
  try {
    const code = Buffer.from(await bundle(file)).toString('base64');
    const module: { default?: unknown } = await import(`data:text/javascript;base64,${code}`);
    model = module.default;
  } catch (cause) {
    throw new InputError(`cannot load the model ${file}: ${messageOf(cause)}`, { cause });
  }
  if (!isMapping(model) || !('create' in model)) {
    throw new InputError(`${file} is not a model: it must have 'export default defineModel({ … })'`);
  }
  return checkModel(model, file);
}
