/** How a board's devices refer to each other: names, parents and suppliers. */
import { suggest } from '../base/suggest.ts';
import type { DeviceSpec } from '../core/api.ts';
import { type Path, type Problem, quoted } from '../input/shape.ts';

export interface Declared {
  readonly spec: DeviceSpec;
  /** Its entry, or that of the source that brings it. */
  readonly path: Path;
}

interface Link {
  readonly to: Declared;
  readonly path: Path;
}

function fullName({ spec }: Declared): string {
  return `${spec.bus ?? spec.subsystem}/${spec.name}`;
}

/** `devices` with each after those that it links to, and otherwise in order; and the first cycle. */
function inLinkOrder(devices: readonly Declared[], linksOf: (device: Declared) => Link[]) {
  const done = new Set<Declared>();
  const entered = new Set<Declared>();
  let cycle: Problem | undefined;
  // A stack of our own, since a chain may be as long as the board.
  const stack: { device: Declared; links: Link[] }[] = [];
  const enter = (device: Declared) => {
    entered.add(device);
    stack.push({ device, links: linksOf(device) });
  };
  for (const start of devices) {
    if (!entered.has(start)) enter(start);
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      const link = top.links.pop();
      if (!link) {
        done.add(top.device);
        stack.pop();
      } else if (!entered.has(link.to)) {
        enter(link.to);
      } else if (!done.has(link.to) && !cycle) {
        const ring = stack.slice(stack.findIndex(({ device }) => device === link.to));
        const names = [top, ...ring].map(({ device }) => device.spec.name);
        const shown = names.length > 12 ? [...names.slice(0, 10), '...', names.at(-1)] : names;
        cycle = { path: link.path, message: `a cycle of parents or suppliers: ${shown.join(' -> ')}` };
      }
    }
  }
  return { order: [...done], cycle };
}

/**
 * Puts parents before their children. `saved` are the devices of the board's dumps and recordings;
 * `complete` says that no other source can bring more.
 */
export function relate(
  devices: readonly Declared[],
  saved: readonly Declared[],
  { complete, placeOf }: { complete: boolean; placeOf: (path: Path) => string },
): { ordered: Declared[]; problems: Problem[] } {
  const problems: Problem[] = [];
  const named = new Map<string, Declared[]>();
  for (const device of [...saved, ...devices]) {
    const { spec, path } = device;
    const [earlier] = named.get(fullName(device)) ?? [];
    if (earlier && spec.bus !== null) {
      const message = `duplicate name: the ${spec.bus} device ${quoted(spec.name)} is already added by ${placeOf(earlier.path)}`;
      problems.push({ path: [...path, 'name'], message });
      continue;
    }
    for (const name of new Set([spec.name, fullName(device), spec.devpath ?? spec.name])) {
      // Two are enough to show that a name is ambiguous.
      named.set(name, [...(named.get(name) ?? []), device].slice(0, 2));
    }
  }

  const link = (name: unknown, path: Path): Link[] => {
    const [to, other] = named.get(String(name)) ?? [];
    if (to && other) {
      problems.push({
        path,
        message: `${quoted(String(name))} is ambiguous; write ${quoted(fullName(to))} or ${quoted(fullName(other))}`,
      });
    }
    return to && !other ? [{ to, path }] : [];
  };
  const parents = new Map<Declared, Link[]>();
  const suppliers = new Map<Declared, Link[]>();
  for (const device of devices) {
    const { parent, suppliers: names = [] } = device.spec;
    // A supplier that is not known yet may come later, from a driver or by hot-plug.
    suppliers.set(
      device,
      names.flatMap((name, index) => link(name, [...device.path, 'suppliers', index])),
    );
    if (typeof parent !== 'string') continue;
    const path = [...device.path, 'parent'];
    parents.set(device, link(parent, path));
    if (complete && !named.has(parent) && !parent.startsWith('/')) {
      // Suggesting takes a pass over all the names, and only the first problems are shown.
      const hint =
        problems.length < 20
          ? suggest(parent, new Set([...saved, ...devices].map(({ spec }) => spec.name)))
          : '';
      problems.push({ path, message: `the parent ${quoted(parent)} is no device of this board${hint}` });
    }
  }

  const { cycle } = inLinkOrder(devices, (device) => [
    ...(parents.get(device) ?? []),
    ...(suppliers.get(device) ?? []),
  ]);
  const { order } = inLinkOrder(devices, (device) => [...(parents.get(device) ?? [])]);
  return {
    ordered: order.filter((device) => suppliers.has(device)),
    problems: cycle ? [...problems, cycle] : problems,
  };
}
