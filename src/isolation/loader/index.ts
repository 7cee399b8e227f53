/** A driver's code as it was read: what each of its workers is to load, and what a failure to load it means. */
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
  /** Its own files, each after those that it imports. */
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

  /** It runs none of the code. A relative path or a package is found from the folder `from`. */
  static async read(module: string | URL, from: string, options: Options = {}): Promise<Code> {
    return new Code(await takeSnapshot(module, from, options.conditions), options);
  }

  get program(): Program {
    return this.#program;
  }

  get sources(): Sources {
    return (this.#sources ??= new Sources(this.#snapshot.modules.values()));
  }

  /** The files of packages that it imports and that Node reads. */
  get dependencies(): string[] {
    const edges = [...this.#snapshot.modules.values()].flatMap((module) => module.edges);
    return edges.flatMap(({ request, target, url }) =>
      target && !url && !isDrivercore(request.specifier) ? target.file : [],
    );
  }

  /** Looks at the disk, so that `program` has the own files as they were read and the packages as they are now. */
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

  /** For a thread that may have loaded some of its files before. */
  freshProgram(): Program {
    return programOf(this.#snapshot, { ...this.#options, revision: ++revisions });
  }

  /** The label, with the innermost of the driver's own lines in a stack that has been mapped. */
  where(stack = ''): string {
    const places = stack.split('\n').flatMap((line) => parseFrame(line)?.place ?? []);
    // The first frame of a syntax error is where it lies, be that in a package.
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
    // Node says who imports what it cannot find, but not in which line.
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
