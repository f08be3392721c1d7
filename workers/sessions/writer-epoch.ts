import { WRITER_EPOCH_HEADER } from "../../shared/chat-protocol.ts";
import { parseWith } from "../../shared/schemas.ts";
import type { AppContext } from "../http/context.ts";
import { Digits } from "./schemas.ts";

/** Only Tideway's agent sends one. */
export function writerEpochOf(c: AppContext): number | undefined {
  return parseWith(Digits.optional(), c.req.header(WRITER_EPOCH_HEADER), WRITER_EPOCH_HEADER);
}
