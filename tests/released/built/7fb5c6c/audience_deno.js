// Built from commit 7fb5c6c by tests/released/make.ts.
import{config,serve}from"./chunk-JHONFPKX.js";import{createApp,createCountingSite}from"./chunk-R6AGHRS5.js";import"./chunk-W6SLEMJY.js";serve(createApp(config),createCountingSite);
