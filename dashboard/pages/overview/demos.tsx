import type { VNode } from "preact";
import type { Workforce } from "../../../shared/dashboard.ts";
import { navigate } from "../../lib/router.ts";
import { useScope } from "../../lib/scope.ts";
import { ActionButton } from "../../ui/button.tsx";
import { Icon } from "../../ui/icon.tsx";
import { triggerTest } from "../tasks/test-form.tsx";

/** Their tasks are in examples/tasks/showcase.ts. */
const DEMOS = [
  {
    task: "showcase-token-stream",
    icon: "streams",
    title: "Watch a live token stream",
    text: "Reload midway, and lose nothing.",
    button: "Start stream",
    page: (runId: string): string[] => ["runs", runId],
  },
  {
    task: "showcase-batch-race",
    icon: "batches",
    title: "See a small batch overtake",
    text: "100 items sent after 1,000 finish first.",
    button: "Start batches",
    page: (): string[] => ["batches"],
  },
] as const;

/** Offers each demonstration that a connected runner can execute. */
export function Demos({ runners }: Pick<Workforce, "runners">): VNode | null {
  const scope = useScope();
  const offered = DEMOS.filter(({ task }) =>
    runners.some(({ isConnected, tasks }) => isConnected && tasks.includes(task)),
  );
  if (offered.length === 0) return null;
  return (
    <div class="columns">
      {offered.map(({ task, icon, title, text, button, page }) => (
        <section key={task} class="panel demo">
          <span class="demo-icon">
            <Icon name={icon} size={18} />
          </span>
          <div class="demo-text">
            <h2>{title}</h2>
            <p>{text}</p>
          </div>
          <ActionButton
            changes
            icon="play"
            action={async () => navigate(scope.href(page(await triggerTest(scope, task))))}
          >
            {button}
          </ActionButton>
        </section>
      ))}
    </div>
  );
}
