# @package _global_
defaults:
  - /exp: hub
  - _self_
