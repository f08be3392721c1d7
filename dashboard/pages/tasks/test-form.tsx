import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { post } from "../../lib/http.ts";
import { navigate } from "../../lib/router.ts";
import { path, type Scope, useScope } from "../../lib/scope.ts";
import { useAction } from "../../lib/use-action.ts";
import { Button } from "../../ui/button.tsx";
import { FormError, JsonField, parseJsonField, TextField } from "../../ui/fields.tsx";
import { Panel } from "../../ui/panel.tsx";

/** Starts a run marked as a test, and gives its id. */
export async function triggerTest(
  { route }: Scope,
  task: string,
  payload?: unknown,
  options?: object,
): Promise<string> {
  const body = { payload, options: { ...options, test: true } };
  return (await post<{ id: string }>(route(path`/api/v1/tasks/${task}/trigger`), body)).id;
}

/** Payloads may be private, so they are remembered only until the page is closed. */
const lastPayloads = new Map<string, string>();

export function TestForm({ task }: { task: string }): VNode {
  const scope = useScope();
  const [payload, setPayload] = useState(lastPayloads.get(task) ?? "{}");
  const [tags, setTags] = useState("");
  const [delay, setDelay] = useState("");
  const [concurrencyKey, setConcurrencyKey] = useState("");
  const { busy, error, start } = useAction();
  const submit = (event: Event): void => {
    event.preventDefault();
    start(async () => {
      const id = await triggerTest(
        scope,
        task,
        payload.trim() ? parseJsonField("The payload", payload) : undefined,
        {
          tags: tags
            .split(",")
            .map((tag) => tag.trim())
            .filter(Boolean),
          delay: delay.trim() || undefined,
          concurrencyKey: concurrencyKey || undefined,
        },
      );
      lastPayloads.set(task, payload);
      navigate(scope.href(["runs", id]));
    });
  };
  return (
    <Panel title="Test this task">
      <form onSubmit={submit}>
        <div class="panel-body stack">
          <JsonField label="Payload" rows={8} value={payload} onChange={setPayload} />
          <div class="field-grid">
            <TextField label="Tags" placeholder="Separated by commas" value={tags} onChange={setTags} />
            <TextField label="Delay" placeholder="Such as 30s or 1h" value={delay} onChange={setDelay} />
            <TextField
              label="Concurrency key"
              placeholder="None"
              value={concurrencyKey}
              onChange={setConcurrencyKey}
            />
          </div>
          <FormError message={error} />
        </div>
        <footer class="panel-foot">
          <span>Starts a real run in {scope.environment.slug}, marked as a test.</span>
          <span class="row push">
            <Button submit changes kind="primary" icon="play" busy={busy}>
              Run test
            </Button>
          </span>
        </footer>
      </form>
    </Panel>
  );
}
