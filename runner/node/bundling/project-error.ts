/** A fault in the user's folder or config, for which the message is all that they need to see. */
export class ProjectError extends Error {
  override readonly name = "ProjectError";
}
