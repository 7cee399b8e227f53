/** One of a driver's files as it will run: its own text where Node would take that, and else a translation. */
import { readFile } from 'node:fs/promises';
import { dirname, extname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { dataModule, type ModuleFormat } from '../../transport/program.ts';
import { manifestIn, packageOf } from './disk.ts';
import { type Problem, transpile } from './esbuild.ts';
import { NO_OUTLINE, type Outline, readOutline } from './outline.ts';
import { type MappedFile, type SourceMapText, shortPath } from './stacks.ts';

export interface SourceFile extends MappedFile {
  readonly format: ModuleFormat;
  readonly code: string;
  /** Node could load the file from disk with the same result. */
  readonly verbatim: boolean;
  /** Its exports are the properties of one value, as with CommonJS and JSON. */
  readonly exportsObject: boolean;
  readonly outline: Outline;
  readonly problem?: Problem | undefined;
}

export const isTypeScript = (file: string) => /\.([cm]?ts|[jt]sx)$/.test(file);
export const isJavaScript = (file: string) => /\.[cm]?js$/.test(file);
/** Whether it is of a kind that `readSourceFile` knows. Node is left alone with any other. */
export const isReadable = (file: string) => /\.([cm]?[jt]s|[jt]sx|json|txt|css)$/.test(file);

function generated(file: string, format: ModuleFormat, code: string): SourceFile {
  const exportsObject = format !== 'module';
  const outline = exportsObject ? NO_OUTLINE : { ...NO_OUTLINE, exports: new Map([['default', undefined]]) };
  return { file, format, code, verbatim: false, exportsObject, outline };
}

/** The map that a compiler has left for its output. */
async function mapNamedIn(file: string, code: string): Promise<SourceMapText | undefined> {
  const [, name] =
    /^\/\/[#@] sourceMappingURL=(\S+)\s*$/.exec(code.slice(code.trimEnd().lastIndexOf('\n') + 1)) ?? [];
  if (name === undefined) return undefined;
  const base = pathToFileURL(file).href;
  const [, inline] = /^data:[^,]*;base64,(.*)/.exec(name) ?? [];
  if (inline) return { json: Buffer.from(inline, 'base64').toString(), base };
  try {
    const url = new URL(name, base);
    return { json: await readFile(url, 'utf8'), base: url.href };
  } catch {
    return undefined;
  }
}

function formatByName(file: string): ModuleFormat | undefined {
  const extension = extname(file);
  if (extension === '.mjs' || extension === '.cjs') return extension === '.mjs' ? 'module' : 'commonjs';
  const { type } = manifestIn(packageOf(file));
  return type === 'module' || type === 'commonjs' ? type : undefined;
}

/** Gives an ES module some of CommonJS's variables. Imports are hoisted, so they can go where they shift no line. */
function withVariables(file: string, code: string, names: readonly string[]): string {
  const variables = dataModule(`import { createRequire } from 'node:module';
    export const __filename = ${JSON.stringify(file)}, __dirname = ${JSON.stringify(dirname(file))},
      require = createRequire(__filename), exports = {}, module = { exports };`);
  return `${code}\nimport { ${names.join()} } from ${JSON.stringify(variables)};`;
}

/** Settles the format of parsed code, and makes up for what it would miss there. */
function complete(
  text: Pick<SourceFile, 'file' | 'code' | 'map' | 'outline' | 'verbatim'>,
  exportsWanted: boolean,
): SourceFile {
  const { file, code, outline } = text;
  const typed = isTypeScript(file);
  const named = typed ? undefined : formatByName(file);
  const needs = (name: string, anyUse = false) =>
    outline.globals.get(name) === 'needed' || ((typed || anyUse) && outline.globals.has(name));
  const hasExports = outline.exports.size + outline.stars.length > 0;
  const assignsExports = !hasExports && (needs('module', exportsWanted) || needs('exports', exportsWanted));

  if (!outline.isModule && (assignsExports || (!typed && named !== 'module'))) {
    const verbatim = text.verbatim && named !== 'module';
    // With a `sourceURL`, stacks name the file by URL, which tells an unmapped place from a mapped one, a path.
    const ownCode = verbatim ? code : `${code}\n//# sourceURL=${pathToFileURL(file).href}`;
    return { ...text, format: 'commonjs', code: ownCode, verbatim, exportsObject: true };
  }
  const names = ['require', '__dirname', '__filename'].filter((name) => needs(name));
  if (assignsExports) names.push('module', 'exports');
  const exported = `\nconst $exports = module.exports; export { $exports as default, $exports as 'module.exports' };`;
  return {
    ...text,
    format: 'module',
    code: (names.length > 0 ? withVariables(file, code, names) : code) + (assignsExports ? exported : ''),
    verbatim: text.verbatim && named !== 'commonjs' && names.length === 0,
    exportsObject: assignsExports,
  };
}

/** Node is left to refuse broken JavaScript in its own words, should it ever be loaded. */
function broken(file: string, text: string, problem: Problem): SourceFile {
  if (isTypeScript(file)) {
    const message = `${shortPath(file)}:${problem.place?.line ?? 1}: ${problem.text}`;
    return { ...generated(file, 'commonjs', `throw new SyntaxError(${JSON.stringify(message)})`), problem };
  }
  const format = file.endsWith('.json') ? 'json' : (formatByName(file) ?? 'commonjs');
  return { ...generated(file, format, text), verbatim: true, problem };
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** `type` is the attribute that it is imported with, and `exportsWanted` says that the importer takes names. */
export async function readSourceFile(
  file: string,
  type: string | undefined,
  exportsWanted: boolean,
): Promise<SourceFile> {
  const bytes = await readFile(file);
  if (type === 'bytes') {
    return generated(
      file,
      'module',
      `export default new Uint8Array(Buffer.from('${bytes.toString('base64')}', 'base64'))`,
    );
  }
  const text = bytes.toString().replace(/^\uFEFF/, '');
  if (type === 'text') return generated(file, 'module', `export default ${JSON.stringify(text)}`);
  if (file.endsWith('.txt')) return generated(file, 'commonjs', `module.exports = ${JSON.stringify(text)}`);
  if (file.endsWith('.css')) return generated(file, 'commonjs', '');
  if (text.startsWith('\uFFFD\uFFFD') && text.includes('\0')) {
    return broken(file, text, { text: `${shortPath(file)} is UTF-16; save it as UTF-8` });
  }
  if (file.endsWith('.json') && isJson(text)) return { ...generated(file, 'json', text), verbatim: true };

  const outline = isJavaScript(file) ? readOutline(text) : undefined;
  if (outline) {
    return complete(
      { file, code: text, map: await mapNamedIn(file, text), outline, verbatim: true },
      exportsWanted,
    );
  }
  const result = await transpile(file, text);
  if ('text' in result) return broken(file, text, result);
  const { code } = result;
  const map = { json: result.map, base: pathToFileURL(file).href };
  const translated = readOutline(code) ?? { ...NO_OUTLINE, isModule: true };
  return complete({ file, code, map, outline: translated, verbatim: false }, exportsWanted);
}
