import { tasks } from "@trigger.dev/sdk";
import { note } from "../probe.ts";

function noting(name: string) {
  return async ({ ctx, task }: { ctx: { run: { id: string } }; task: string }) => {
    if (task.startsWith("hooks-")) await note(ctx.run.id, `global ${name}`);
  };
}

tasks.middleware("outer", async (params) => {
  await noting("middleware before")(params);
  await params.next();
  await noting("middleware after")(params);
});
tasks.onStart(noting("onStart"));
tasks.onStartAttempt(noting("onStartAttempt"));
tasks.onWait("named", noting("onWait"));
tasks.onResume("named", noting("onResume"));
tasks.onSuccess(noting("onSuccess"));
tasks.onFailure(noting("onFailure"));
tasks.onComplete(noting("onComplete"));
tasks.onCancel(noting("onCancel"));
tasks.catchError(noting("catchError"));
