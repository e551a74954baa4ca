import { routePartykitRequest, Server } from "partyserver";

// Every Durable Object in the benchmark has this name and this binding.
export class UplinkHub extends Server {
  static options = { hibernate: true };

  onMessage(_, text) {
    this.broadcast(text);
  }
}

export default { fetch: (request, env) => routePartykitRequest(request, env) };
