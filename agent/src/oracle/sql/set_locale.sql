alter session set {settings}
