/**
 * What a viewer may read can carry the power to write: a waitpoint has a callback URL, a chat's stream holds
 * public tokens, and a task may log either. So they are taken out of every answer, wherever they stand.
 */
import { MAX_CREDENTIAL_LENGTH } from "../../shared/limits.ts";

const CREDENTIAL = new RegExp(
  [
    /tr_(?:dev|stg|preview|prod|pat)_\w{20,}/,
    /eyJ[\w-]{1,200}\.eyJ[\w-]+\.[\w-]+/,
    /(?<=\/callback\/)env_\w+\.[\w-]+/,
    /whsec_[\w+/]{16,}/,
  ]
    .map(({ source }) => source)
    .join("|"),
  "g",
);
const CREDENTIAL_CHARACTER = /[\w./+-]/;

/** Where the text's last word begins. It may be the first half of a credential. */
function startOfLastWord(text: string): number {
  const earliest = Math.max(0, text.length - MAX_CREDENTIAL_LENGTH);
  let start = text.length;
  while (start > earliest && CREDENTIAL_CHARACTER.test(text.charAt(start - 1))) start--;
  return start;
}

/** The body must be UTF-8 text. */
export function hideCredentials(body: ReadableStream<Uint8Array>): ReadableStream<Uint8Array> {
  const decoder = new TextDecoder();
  const encoder = new TextEncoder();
  const hidden = (text: string): Uint8Array => encoder.encode(text.replace(CREDENTIAL, "[hidden]"));
  let held = "";
  return body.pipeThrough(
    new TransformStream<Uint8Array, Uint8Array>({
      transform(bytes, controller) {
        const text = held + decoder.decode(bytes, { stream: true });
        const cut = startOfLastWord(text);
        held = text.slice(cut);
        if (cut > 0) controller.enqueue(hidden(text.slice(0, cut)));
      },
      flush(controller) {
        if (held) controller.enqueue(hidden(held));
      },
    }),
  );
}
