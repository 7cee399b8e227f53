function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      // SAFETY: `row` has b.length + 1 cells and `next` has j + 1.
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + Number(a[i] !== b[j])));
    }
    row = next;
  }
  return row[b.length]!;
}

/** The end of a message about an unknown name: the likely meant one, or else all that are known. */
export function suggest(typed: string, known: Iterable<string>): string {
  const names = [...known];
  const lower = typed.slice(0, 100).toLowerCase();
  const [nearest] = names
    .map((name) => ({ name, distance: editDistance(lower, name.toLowerCase()) }))
    .sort((a, b) => a.distance - b.distance);
  if (nearest && nearest.distance <= Math.max(2, lower.length / 3))
    return `; did you mean '${nearest.name}'?`;
  return names.length > 0 && names.length <= 20 ? `; known: ${names.join(', ')}` : '';
}
