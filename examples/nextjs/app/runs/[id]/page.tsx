import { auth } from "@tideway/sdk";
import { Report } from "./report";

export default async function RunPage({ params }: { params: Promise<{ id: string }> }) {
  const { id } = await params;
  // A real app checks here that the run belongs to the signed-in user.
  const accessToken = await auth.createPublicToken({ scopes: { read: { runs: [id] } } });
  return <Report runId={id} baseURL={process.env.TRIGGER_API_URL} accessToken={accessToken} />;
}
