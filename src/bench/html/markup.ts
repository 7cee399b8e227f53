/** HTML that is safe to insert. Only `html` makes one, so no text reaches a page unescaped. */
class Markup {
  readonly source: string;

  constructor(source: string) {
    this.source = source;
  }
}

export type { Markup };

type Part = Markup | string | number | false | undefined | readonly Part[];

function sourceOf(part: Part): string {
  if (part instanceof Markup) return part.source;
  if (part === false || part === undefined) return '';
  // Numbers are coordinates; a figure is formatted before it comes here.
  if (typeof part === 'number') return String(Math.round(part * 10) / 10);
  if (typeof part === 'string') return part.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
  return part.map(sourceOf).join('');
}

export function html(literals: TemplateStringsArray, ...parts: Part[]): Markup {
  return new Markup(literals.map((literal, at) => literal + sourceOf(parts[at])).join(''));
}
