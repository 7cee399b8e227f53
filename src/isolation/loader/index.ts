/**
 * Reads a driver's code on the host, without running any, so that every restart runs the same code.
 *
 * `snapshot.ts` reads the entry and each file that it reaches by a path. `source-file.ts` transpiles what Node could
 * not run, `outline.ts` finds the imports, and `resolve.ts` finds where they lead. `program.ts` turns the snapshot
 * into the `Program` that a worker is sent. There Node loads each file under its own URL, and hooks
 * (`worker/loader/`) step in only where Node would fail or read a file that has changed. `stacks.ts` maps places in
 * the running code back to the sources.
 */
import { codeOf, DriverError, InputError, messageOf } from '../../base/errors.ts';
import { isDrivercore, type Program } from '../../transport/program.ts';
import { type ProgramOptions, programOf } from './program.ts';
import { errorIn, missingImport, type Snapshot, takeSnapshot, withPresentPackages } from './snapshot.ts';
import { parseFrame } from '../../base/stack.ts';
import { pathOf, placeIn, Sources } from './stacks.ts';

type Options = Omit<ProgramOptions, 'revision'> & { readonly conditions?: readonly string[] };

let revisions = 0;

export class Code {
  readonly label: string;
  /** The driver's own files, each after those that it imports. */
  readonly files: readonly string[];
  #snapshot: Snapshot;
  #options: Options;
  #sources: Sources | undefined;
  #program: Program;

  private constructor(snapshot: Snapshot, options: Options) {
    this.label = snapshot.label;
    this.files = [...new Set([...snapshot.modules.values()].map(({ file }) => file))];
    this.#snapshot = snapshot;
    this.#options = options;
    this.#program = programOf(snapshot, options);
  }

  /** Runs none of the code. A relative path or a package is found from the folder `from`. */
  static async read(module: string | URL, from: string, options: Options = {}): Promise<Code> {
    return new Code(await takeSnapshot(module, from, options.conditions), options);
  }

  get program(): Program {
    return this.#program;
  }

  get sources(): Sources {
    return (this.#sources ??= new Sources(this.#snapshot.modules.values()));
  }

  /** The files of packages that the driver imports, and that Node reads from disk. */
  get dependencies(): string[] {
    const edges = [...this.#snapshot.modules.values()].flatMap((module) => module.edges);
    return edges.flatMap(({ request, target, url }) =>
      target && !url && !isDrivercore(request.specifier) ? target.file : [],
    );
  }

  /** Checks the disk, so that `program` has the driver's own files as first read, and packages as they are now. */
  async refresh(): Promise<void> {
    const [snapshot, options] = [this.#snapshot, this.#options];
    if (snapshot.packageStamps.changed) {
      this.#snapshot = await withPresentPackages(snapshot);
      this.#sources = undefined;
    }
    if (!options.fromMemory && snapshot.ownStamps.changed) this.#options = { ...options, fromMemory: true };
    if (snapshot !== this.#snapshot || options !== this.#options) {
      this.#program = programOf(this.#snapshot, this.#options);
    }
  }

  /** A program whose files run again even in a thread that has loaded them before. */
  freshProgram(): Program {
    return programOf(this.#snapshot, { ...this.#options, revision: ++revisions });
  }

  /** The label, with the innermost of the driver's own lines in a stack that has been mapped. */
  where(stack = ''): string {
    const places = stack.split('\n').flatMap((line) => parseFrame(line)?.place ?? []);
    // A syntax error's first frame is the place of the error, which is worth naming even in a package.
    const [first] = stack.startsWith('SyntaxError') ? places : [];
    const inPackage = first &&
      /[\\/]node_modules[\\/]/.test(first.file) && { ...first, file: pathOf(first.file) };
    const place = inPackage || places.find(({ file }) => this.sources.isSource(file));
    return placeIn(this.label, this.#snapshot.entry.file, place);
  }

  /** What to reject with when importing the program threw `error`, whose stack has been mapped. */
  async explain(error: unknown): Promise<DriverError> {
    const [code, message] = [codeOf(error), messageOf(error)];
    const where = this.where(error instanceof Error ? error.stack : undefined);
    // Node names the importer of a missing module only in its message, and without the line. The name is used only to
    // find that line for a better message.
    const importer = where === this.label ? / imported from (.+)/.exec(message)?.[1] : undefined;
    const suspect =
      importer && !this.files.includes(importer) && (await takeSnapshot(importer, '.').catch(() => {}));
    const missing = importer && missingImport(suspect || this.#snapshot);
    if (missing) return errorIn(this.#snapshot, missing);
    const text = `${where}: failed to load: ${message}`;
    return code === 'EINVAL'
      ? new InputError(text, { cause: error })
      : new DriverError(code, text, { cause: error });
  }
}
