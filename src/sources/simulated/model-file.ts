/** Loads a model from a TypeScript or JavaScript file. Unlike a driver, it runs on the host's main thread. */
import { stat } from 'node:fs/promises';
import { InputError, messageOf } from '../../base/errors.ts';
import { isMapping } from '../../base/mapping.ts';
import { importProgram } from '../../worker/loader/index.ts';
import { Code } from '../../isolation/loader/index.ts';
import { checkModel, type Model } from '../../sim/model.ts';

/** By URL, the code that Node has cached. */
const cached = new Map<string, string>();

async function importModel(file: string): Promise<unknown> {
  const code = await Code.read(file, '.');
  const files = [...code.program.files];
  const hasChanged = files.some(([url, { code }]) => (cached.get(url) ?? code) !== code);
  if (!hasChanged) for (const [url, { code }] of files) cached.set(url, code);
  try {
    return (await importProgram(hasChanged ? code.freshProgram() : code.program)).default;
  } catch (error) {
    if (error instanceof Error) error.stack = code.sources.mapStack(String(error.stack));
    throw await code.explain(error);
  }
}

export async function loadModel(file: string): Promise<Model> {
  if (!(await stat(file).catch(() => undefined))?.isFile()) {
    throw new InputError(`there is no model file ${file}`, { code: 'ENOENT' });
  }
  const model = await importModel(file).catch((cause: unknown) => {
    throw new InputError(`cannot load the model ${messageOf(cause)}`, { cause });
  });
  if (!isMapping(model) || !('create' in model)) {
    throw new InputError(`${file} is not a model: it must have 'export default defineModel({ … })'`);
  }
  return checkModel(model, file);
}
