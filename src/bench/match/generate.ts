/** Aliases and queries for a run that is given none. */
import type { Random } from '../../base/random.ts';
import { compilePattern } from '../../match/pattern.ts';
import { ANY, ORDINARY, SET, STAR, tokenAt } from '../../match/tokens.ts';

const ALIAS_COUNT = 26_000;
const QUERY_COUNT = 20_000;
const HEX_DIGITS = '0123456789ABCDEF';

/** The widths of the fields of PCI and USB modaliases, by the label before each. */
const WIDTHS: Readonly<Record<string, Readonly<Record<string, number>>>> = {
  pci: { v: 8, d: 8, sv: 8, sd: 8, bc: 2, sc: 2, i: 2 },
  usb: { v: 4, p: 4, d: 4, dc: 2, dsc: 2, dp: 2, ic: 2, isc: 2, ip: 2, in: 2 },
};

function hex(random: Random, digits: number): string {
  let text = '';
  // PCI pads its 16-bit IDs to eight digits.
  while (text.length < Math.min(digits, 4)) text += HEX_DIGITS.charAt(random.below(16));
  return text.padStart(digits, '0');
}

function word(random: Random): string {
  return Array.from({ length: 3 + random.below(7) }, () => (10 + random.below(26)).toString(36)).join('');
}

/** The patterns of one driver: a family of one vendor's devices, or now and then a whole class. */
function familyOf(random: Random, vendors: readonly string[]): string[] {
  // Squared, so that a few vendors have most of the devices.
  const vendor = vendors[Math.floor(random.below(vendors.length) ** 2 / vendors.length)];
  const [series, maker, byte] = [hex(random, 2), word(random), () => hex(random, 2)];
  if (random.oneIn(40)) {
    return [
      `pci:v*d*sv*sd*bc${byte()}sc${byte()}i*`,
      `usb:v*p*d*dc*dsc*dp*ic${byte()}isc${byte()}ip*in*`,
      `dmi*:svn*${maker}*:pn*${word(random)}*:`,
    ];
  }
  const pci = () => {
    const subsystem = random.oneIn(5) ? `sv${hex(random, 8)}sd${hex(random, 8)}` : 'sv*sd*';
    return `pci:v0000${vendor}d0000${series}${byte()}${subsystem}bc*sc*i*`;
  };
  const usb = () => {
    const release = random.oneIn(20) ? `0${random.below(10)}[0-${random.below(10)}]*` : '*';
    return `usb:v${vendor}p${series}${byte()}d${release}dc*dsc*dp*ic${random.oneIn(4) ? 'FF' : '*'}isc*ip*in*`;
  };
  const other = () =>
    random.pick([
      `of:N*T*C${maker},${word(random)}`,
      `of:N*T*C${maker},${word(random)}C*`,
      `acpi*:${maker.slice(0, 3).toUpperCase()}${hex(random, 4)}:*`,
      `hid:b0003g*v0000${vendor}p${hex(random, 8)}`,
      `i2c:${word(random)}`,
      `platform:${maker}-${word(random)}`,
    ]);
  return Array.from({ length: 1 + random.below(19) }, random.pick([pci, usb, other]));
}

/** A `modules.alias` with about the size and the mix of buses of a distribution's kernel. */
export function generateAliases(random: Random): string {
  const vendors = Array.from({ length: 600 }, () => hex(random, 4));
  const lines: string[] = [];
  for (let module = 0; lines.length < ALIAS_COUNT; module++) {
    lines.push(...familyOf(random, vendors).map((pattern) => `alias ${pattern} driver_${module}\n`));
  }
  return lines.slice(0, ALIAS_COUNT).join('');
}

function memberOf(set: string, random: Random): string {
  const printable = Array.from({ length: 94 }, (_, index) => 0x21 + index);
  const members = printable.filter((byte) => (set.charCodeAt(1 + (byte >> 2)) >> (byte & 3)) & 1);
  return members.length > 0 ? String.fromCharCode(random.pick(members)) : '';
}

/** A modalias that `pattern` matches, unless it has a set without a printable member. */
function instanceOf(pattern: string, random: Random): string {
  const tokens = compilePattern(pattern);
  const widths = WIDTHS[pattern.slice(0, pattern.indexOf(':'))];
  let bytes = '';
  for (let at = 0; at < tokens.length; at += tokenAt(tokens, at).length) {
    const token = tokens.charCodeAt(at);
    if (token === ANY) bytes += hex(random, 1);
    else if (token === SET) bytes += memberOf(tokenAt(tokens, at), random);
    else if (token !== STAR) bytes += String.fromCharCode(ORDINARY.indexOf(token));
    else if (!widths) bytes += random.oneIn(2) ? word(random) : '';
    else {
      const [, label = '', digits = ''] = /([a-z]{1,3})([0-9A-F]*)$/.exec(bytes.slice(-12)) ?? [];
      bytes += hex(random, Math.max(0, (widths[label] ?? 0) - digits.length));
    }
  }
  return Buffer.from(bytes, 'latin1').toString();
}

/** Instances of `patterns`. A third of them have one character changed, and so mostly miss. */
export function generateQueries(patterns: readonly string[], random: Random): string[] {
  return Array.from({ length: QUERY_COUNT }, () => {
    const query = instanceOf(random.pick(patterns), random);
    if (!random.oneIn(3)) return query;
    const at = query.indexOf(':') + 1 + random.below(Math.min(16, query.length >> 1));
    return query.slice(0, at) + hex(random, 1) + query.slice(at + 1);
  });
}
