const NON_ASCII = /[\u0080-\uffff]/;

/** The number of bytes that `TextEncoder` would produce, without producing them. */
export function utf8Length(text: string): number {
  if (!NON_ASCII.test(text)) return text.length;
  let bytes = 0;
  for (let index = 0; index < text.length; index++) {
    const codePoint = text.codePointAt(index) ?? 0;
    if (codePoint < 0x80) bytes += 1;
    else if (codePoint < 0x800) bytes += 2;
    else if (codePoint < 0x10000) bytes += 3;
    else {
      bytes += 4;
      index++;
    }
  }
  return bytes;
}
