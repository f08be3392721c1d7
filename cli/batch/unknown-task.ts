import { type RequestOptions, request } from "../../sdk/core/http.ts";
import { nearestName } from "../../shared/nearest-name.ts";

/** Only a warning, since runs may be sent before their task is deployed. */
export async function unknownTaskWarning(task: string, options: RequestOptions): Promise<string | undefined> {
  const once = { ...options, retry: { maxAttempts: 1 } };
  // An older server lacks the route, and any other failure shows when the batch is sent.
  const listed = await request<{ data: { id: string }[] }>("GET", "/api/v1/tasks", once).catch(
    () => undefined,
  );
  const known = listed?.data.data.map(({ id }) => id);
  if (!known || known.includes(task)) return undefined;
  const nearest = nearestName(task, known);
  return (
    `warning: No version declares the task "${task}", so its runs wait until one does.` +
    (nearest === undefined ? "" : ` Did you mean "${nearest}"?`)
  );
}
