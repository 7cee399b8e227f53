// Writes api-report.txt from `dist`: each entry's exports, every declaration that they reach, and the command's
// flags. With --check it writes nothing, and fails when the checked-in report differs.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Command } from 'commander';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const REPORT = 'api-report.txt';
const declarationFile = (path) => path.replace(/\.[jt]s$/, '.d.ts');
const modules = new Map();

/** TypeScript 7 has no compiler API, but its output is regular: each statement starts at the left margin. */
function moduleAt(file) {
  if (modules.has(file)) return modules.get(file);
  const module = { declared: new Map(), imported: new Map(), exported: new Map() };
  modules.set(file, module);
  const text = readFileSync(file, 'utf8').replace(
    /^ *(\/\*[\s\S]*?\*\/|\/\/.*|#private;|private .*)\n/gm,
    '',
  );
  for (const statement of text.split(/\n(?=[a-z])/).map((part) => part.trim())) {
    const list = /^(import|export)(?: type)? \{(.*)\}(?: from ['"](.+)['"])?;$/.exec(statement);
    const declared =
      /^(export )?(?:declare )?(?:abstract )?(?:class|const|function|interface|type) (\w+)/.exec(statement);
    const byDefault = /^export default (\w+);$/.exec(statement);
    if (list) {
      const [, keyword, names, from] = list;
      if (from && !from.startsWith('.')) continue;
      const source = from ? declarationFile(join(dirname(file), from)) : file;
      for (const [, name, alias = name] of names.matchAll(/(?:type )?(\w+)(?: as (\w+))?/g)) {
        module[keyword === 'import' ? 'imported' : 'exported'].set(alias, [source, name]);
      }
    } else if (declared) {
      const [, exported, name] = declared;
      const overloads = module.declared.get(name) ?? [];
      module.declared.set(name, [...overloads, statement.replace(/^(export )?(declare )?/, '')]);
      if (exported) module.exported.set(name, [file, name]);
    } else if (byDefault) {
      module.exported.set('default', [file, byDefault[1]]);
    } else if (!/^(import |$)/.test(statement)) {
      throw new Error(`${file}: the report cannot follow: ${statement.split('\n')[0]}`);
    }
  }
  return module;
}

const reached = new Map();

function reach(file, name) {
  const { declared, imported, exported } = moduleAt(file);
  const key = `${file} ${name}`;
  if (reached.has(key)) return;
  if (!declared.has(name)) {
    const origin = imported.get(name) ?? exported.get(name);
    if (origin) reach(...origin);
    return;
  }
  const inlineImport = /import\(["'](\..+?)["']\)\.(\w+)/g;
  const text = declared.get(name).join('\n');
  // Where a declaration lives is not part of the API.
  reached.set(key, { name, text: text.replace(inlineImport, '$2') });
  for (const [, from, inline] of text.matchAll(inlineImport))
    reach(declarationFile(join(dirname(file), from)), inline);
  // Neither a string nor a member's or parameter's name refers to a declaration.
  const references = text.replace(/'[^'\n]*'|"[^"\n]*"/g, '').replace(/\b[a-z]\w*\??[:(]/g, '');
  for (const [word] of references.matchAll(/\w+/g)) reach(file, word);
}

function entries() {
  const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
  return Object.entries(exports).flatMap(([name, file]) => {
    const fills = name.includes('*') ? readdirSync(file.split('*')[0]).sort() : [''];
    return fills
      .map((fill) => [`drivercore${name.slice(1).replace('*', fill)}`, join(file.replace('*', fill))])
      .filter(([, path]) => !fills[0] || existsSync(path));
  });
}

function describeEntry([name, path]) {
  if (!path.endsWith('.js')) return name;
  const file = declarationFile(path);
  const names = [...moduleAt(file).exported.keys()].sort((a, b) => (a < b ? -1 : 1));
  for (const exported of names) reach(file, exported);
  return [name, ...names.map((exported) => `  ${exported}`)].join('\n');
}

function describeCommand(command, prefix) {
  const name = `${prefix}${command.name()}`;
  const choices = ({ argChoices }) => (argChoices ? ` ${argChoices.join('|')}` : '');
  const flags = command.options.map((option) => `  ${option.flags}${choices(option)}`);
  const own = [`${name} ${command.usage()}`, ...flags].join('\n');
  return [own, ...command.commands.flatMap((child) => describeCommand(child, `${name} `))];
}

const program = new Command('drivercore');
const commands = 'dist/src/cli/commands';
for (const name of readdirSync(commands).filter((file) => file.endsWith('.js'))) {
  (await import(pathToFileURL(resolve(commands, name)).href)).register(program);
}

const imports = entries().map(describeEntry);
const declarations = [...reached.values()].map(({ name, text }) => `${name}\0${text}`).sort();
const report = `${[
  'The public API. `npm run api` writes this file, and CI fails when it is out of date.',
  '== Commands',
  ...describeCommand(program, ''),
  '== Imports',
  ...imports,
  '== Declarations',
  ...declarations.map((keyed) => keyed.split('\0')[1]),
].join('\n\n')}\n`;

if (!process.argv.includes('--check')) {
  writeFileSync(REPORT, report);
} else if (report !== readFileSync(REPORT, 'utf8')) {
  spawnSync('diff', ['-u', REPORT, '-'], { input: report, stdio: ['pipe', 2, 2] });
  console.error(`The public API has changed. If that is meant, run \`npm run api\` and commit ${REPORT}.`);
  process.exitCode = 1;
}
