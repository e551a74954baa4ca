/**
 * Follows a public store or view with no session, by long polls that any HTTP cache can share.
 *
 * @module
 */
export { follow, type FollowSource } from "./follow/long_poll.ts";
