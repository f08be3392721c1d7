/**
 * Recognizes lines of JSON in UTF-8 without decoding them. It never accepts what `JSON.parse` would refuse, but
 * it may decline what is valid and unusual (deep nesting, odd spacing), which then takes the slow path.
 */
import { NEWLINE } from "./piece.ts";

const NO = -1;
/** The open containers are the bits of one integer. */
const MAX_DEPTH = 30;

const code = (character: string): number => character.charCodeAt(0);
const QUOTE = code('"');
const BACKSLASH = code("\\");
const SPACE = code(" ");
const COMMA = code(",");
const COLON = code(":");
const MINUS = code("-");
const ZERO = code("0");
const OPEN_OBJECT = code("{");
const CLOSE_OBJECT = code("}");
const OPEN_ARRAY = code("[");
const CLOSE_ARRAY = code("]");

function byteSet(isMember: (character: string) => boolean): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => Number(isMember(String.fromCharCode(byte))));
}
const IS_PLAIN_TEXT = byteSet(
  (character) => character >= " " && character < "\x80" && !'"\\'.includes(character),
);
const IS_SHORT_ESCAPE = byteSet((character) => '"\\/bfnrt'.includes(character));
const IS_HEX = byteSet((character) => /[\da-f]/i.test(character));
const IS_DIGIT = byteSet((character) => /\d/.test(character));

// Each function takes the index at which something starts, and returns the index after it or NO. None reads
// past a newline, so none needs to know where the bytes end.

function skipAll(bytes: Uint8Array, start: number, members: Uint8Array): number {
  let at = start;
  while (members[bytes[at] as number] === 1) at++;
  return at;
}

function skipDigits(bytes: Uint8Array, start: number): number {
  const end = skipAll(bytes, start, IS_DIGIT);
  return end > start ? end : NO;
}

function skipNumber(bytes: Uint8Array, start: number): number {
  let at = bytes[start] === MINUS ? start + 1 : start;
  at = bytes[at] === ZERO ? at + 1 : skipDigits(bytes, at);
  if (at !== NO && bytes[at] === code(".")) at = skipDigits(bytes, at + 1);
  if (at === NO || (bytes[at] !== code("e") && bytes[at] !== code("E"))) return at;
  return skipDigits(bytes, bytes[at + 1] === MINUS || bytes[at + 1] === code("+") ? at + 2 : at + 1);
}

function skipWord(bytes: Uint8Array, start: number, word: string): number {
  for (let index = 0; index < word.length; index++)
    if (bytes[start + index] !== word.charCodeAt(index)) return NO;
  return start + word.length;
}

function skipEscape(bytes: Uint8Array, start: number): number {
  if (IS_SHORT_ESCAPE[bytes[start + 1] as number] === 1) return start + 2;
  if (bytes[start + 1] !== code("u")) return NO;
  for (let at = start + 2; at < start + 6; at++) if (IS_HEX[bytes[at] as number] !== 1) return NO;
  return start + 6;
}

/** Refuses overlong forms, surrogates and anything past U+10FFFF, as RFC 3629 does. */
function skipMultibyte(bytes: Uint8Array, start: number): number {
  const lead = bytes[start] as number;
  if (lead < 0xc2 || lead > 0xf4) return NO;
  const second = bytes[start + 1] as number;
  if (second < (lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80)) return NO;
  if (second > (lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf)) return NO;
  const end = start + (lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4);
  for (let at = start + 2; at < end; at++) if (((bytes[at] as number) & 0xc0) !== 0x80) return NO;
  return end;
}

function skipString(bytes: Uint8Array, start: number): number {
  if (bytes[start] !== QUOTE) return NO;
  for (let at = start + 1; at !== NO; ) {
    at = skipAll(bytes, at, IS_PLAIN_TEXT);
    if (bytes[at] === QUOTE) return at + 1;
    at = bytes[at] === BACKSLASH ? skipEscape(bytes, at) : skipMultibyte(bytes, at);
  }
  return NO;
}

function skipScalar(bytes: Uint8Array, start: number): number {
  const first = bytes[start];
  if (first === QUOTE) return skipString(bytes, start);
  if (first === code("t")) return skipWord(bytes, start, "true");
  if (first === code("f")) return skipWord(bytes, start, "false");
  if (first === code("n")) return skipWord(bytes, start, "null");
  return skipNumber(bytes, start);
}

/** Skips a comma or colon, and the space that some serializers put after it. */
function skipSeparator(bytes: Uint8Array, start: number, separator: number): number {
  if (start === NO || bytes[start] !== separator) return NO;
  return bytes[start + 1] === SPACE ? start + 2 : start + 1;
}

/** The index after the newline of the line at `start`, or -1 if it is declined. The line must be complete. */
export function skipJsonLine(bytes: Uint8Array, start: number): number {
  let at = start;
  let depth = 0;
  let isObjectBits = 0;
  while (at !== NO) {
    if (isObjectBits & 1) at = skipSeparator(bytes, skipString(bytes, at), COLON);
    if (at === NO) return NO;

    const first = bytes[at];
    if (first === OPEN_OBJECT || first === OPEN_ARRAY) {
      if (++depth > MAX_DEPTH) return NO;
      isObjectBits = (isObjectBits << 1) | (first === OPEN_OBJECT ? 1 : 0);
      if (bytes[++at] !== (first === OPEN_OBJECT ? CLOSE_OBJECT : CLOSE_ARRAY)) continue;
    } else {
      at = skipScalar(bytes, at);
      if (at === NO) return NO;
    }

    for (; depth > 0 && bytes[at] === (isObjectBits & 1 ? CLOSE_OBJECT : CLOSE_ARRAY); at++) {
      depth--;
      isObjectBits >>= 1;
    }
    if (depth === 0) return bytes[at] === NEWLINE ? at + 1 : NO;
    at = skipSeparator(bytes, at, COMMA);
  }
  return NO;
}
