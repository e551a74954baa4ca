// Lets Vibe's suite run unchanged on today's Node, against a port of the test's choosing.
const http = require("node:http");
const net = require("node:net");
const process = require("node:process");

// The suite is fixed at localhost:8000.
const { connect } = net.Socket.prototype;
net.Socket.prototype.connect = function (...args) {
  const [options] = args.flat();
  if (Number(options.port) === 8000) {
    Object.assign(options, { host: "127.0.0.1", port: Number(process.env.PORT) });
  }
  return connect.apply(this, args);
};

// The client counts on an aborted request to end its response, or else to fail once.
const { abort } = http.ClientRequest.prototype;
http.ClientRequest.prototype.abort = function () {
  const response = this.res;
  let failed = false;
  const fail = () => failed || this.emit("error", new Error("aborted"));
  this.on("error", () => failed = true);
  abort.call(this);
  if (response) return void (response.complete || response.emit("end"));
  if (this.socket) this.once("close", fail);
  else setTimeout(fail, 20);
};
