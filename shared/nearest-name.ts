/** Longer names are compared by their start, which bounds the work. */
const COMPARED_LENGTH = 100;

/** How many characters must be added, removed or replaced to turn one into the other. */
function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const replaced = (row[j] ?? 0) + Number(from[i] !== to[j]);
      next.push(Math.min(replaced, (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[to.length] ?? 0;
}

/** The known name that is most like a mistyped one, ignoring case. */
export function nearestName(name: string, known: string[]): string | undefined {
  const compared = (text: string): string => text.slice(0, COMPARED_LENGTH).toLowerCase();
  const ranked = known.map((each) => ({ each, distance: editDistance(compared(name), compared(each)) }));
  return ranked.sort((a, b) => a.distance - b.distance)[0]?.each;
}
