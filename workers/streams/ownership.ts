/** What a run says of who owns its chunks, and of which are to go. See `shared/withdrawal.ts`. */
import { z } from "zod";
import { type EditRequest, Marks, Scope } from "../../durable-objects/stream-log/client.ts";
import { MAX_SCOPES_PER_EDIT, MAX_STREAM_EDIT_BYTES } from "../../shared/limits.ts";
import { ATTEMPT_HEADER, type AttemptRef } from "../../shared/runner-protocol.ts";
import { parseWith } from "../../shared/schemas.ts";
import { isJson } from "../../shared/stream-record.ts";
import { SCOPES_HEADER, type ScopeMark, type StreamEdit } from "../../shared/withdrawal.ts";
import { readJson } from "../http/body.ts";
import { type AppContext, requestIdentity } from "../http/context.ts";
import { invalid } from "./read-request.ts";

const Scopes = z.array(Scope).max(MAX_SCOPES_PER_EDIT);

const Edit: z.ZodType<StreamEdit> = z.discriminatedUnion("type", [
  z.object({ type: z.literal("withdraw-earlier"), keptScopes: Scopes }),
  z.object({ type: z.literal("withdraw"), scopes: Scopes }),
  z.object({
    type: z.literal("move"),
    groups: z
      .array(Scopes)
      .max(MAX_SCOPES_PER_EDIT)
      .refine(
        (groups) => groups.flat().length <= MAX_SCOPES_PER_EDIT,
        `must name at most ${MAX_SCOPES_PER_EDIT} scopes`,
      ),
  }),
]);

function requireAttempt(c: AppContext, what: string): AttemptRef {
  const { attempt } = requestIdentity(c);
  if (!attempt) throw invalid(`${what} needs the header ${ATTEMPT_HEADER}`);
  return attempt;
}

export function scopeMarksOf(c: AppContext): ScopeMark[] | undefined {
  const header = c.req.header(SCOPES_HEADER);
  if (header === undefined) return undefined;
  requireAttempt(c, SCOPES_HEADER);
  if (!isJson(header)) throw invalid(`${SCOPES_HEADER} is not valid JSON`);
  return parseWith(Marks, JSON.parse(header), SCOPES_HEADER);
}

export async function readEdit(c: AppContext): Promise<EditRequest> {
  const writer = requireAttempt(c, "An edit");
  const edit = await readJson(c, Edit, MAX_STREAM_EDIT_BYTES);
  return { writer, edit, key: `edit:${requestIdentity(c).requestKey}` };
}
