/** A block is closed at the first line break after this many characters. */
const BLOCK_CHARACTERS = 4000;
/** Text with no line breaks is cut anyway, at a space if there is one. */
const LONGEST_BLOCK_CHARACTERS = 16_000;

/** The text that a chunk adds: a string, or one of the AI SDK's deltas. */
export function textOfChunk(chunk: unknown): string {
  if (typeof chunk === "string") return chunk;
  if (typeof chunk !== "object" || chunk === null) return "";
  const { type, delta, text, textDelta } = chunk as Record<string, unknown>;
  if (type === "text-end") return "\n\n";
  const added = type === "text-delta" ? (delta ?? text ?? textDelta) : "";
  return typeof added === "string" ? added : "";
}

function endOfBlock(text: string): number | undefined {
  if (text.length <= BLOCK_CHARACTERS) return undefined;
  const head = text.slice(0, LONGEST_BLOCK_CHARACTERS);
  const lineBreak = head.indexOf("\n", BLOCK_CHARACTERS);
  if (lineBreak !== -1) return lineBreak + 1;
  if (text.length <= LONGEST_BLOCK_CHARACTERS) return undefined;
  const space = head.lastIndexOf(" ");
  if (space >= BLOCK_CHARACTERS) return space + 1;
  const splitsSurrogatePair = (text.codePointAt(head.length - 1) ?? 0) > 0xffff;
  return splitsSurrogatePair ? head.length - 1 : head.length;
}

/** Growing text, as blocks that never change again and one short open end, so an append redraws little. */
export class TextBlocks {
  readonly settled: string[] = [];
  open = "";
  /** How many of the oldest blocks were let go to stay within the limit. */
  dropped = 0;
  #settledCharacters = 0;
  readonly #maxCharacters: number;

  constructor(maxCharacters: number) {
    this.#maxCharacters = maxCharacters;
  }

  get isEmpty(): boolean {
    return this.settled.length === 0 && this.open === "";
  }

  append(text: string): void {
    this.open += text;
    for (let end = endOfBlock(this.open); end !== undefined; end = endOfBlock(this.open)) {
      this.settled.push(this.open.slice(0, end));
      this.open = this.open.slice(end);
      this.#settledCharacters += end;
    }
    while (this.#settledCharacters > this.#maxCharacters) {
      this.#settledCharacters -= this.settled.shift()?.length ?? 0;
      this.dropped++;
    }
  }

  toString(): string {
    return this.settled.join("") + this.open;
  }
}
