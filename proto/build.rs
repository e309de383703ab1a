fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-changed=utgrid");
    let descriptors = protox::compile(["utgrid/v1/service.proto", "utgrid/v1/store.proto"], ["."])?;
    let has_grpc = std::env::var_os("CARGO_FEATURE_GRPC").is_some();
    tonic_prost_build::configure()
        .build_client(has_grpc)
        .build_server(has_grpc)
        .boxed(".utgrid.v1.Node.details")
        .type_attribute(".utgrid.v1.Locks", "#[derive(PartialOrd, Ord)]")
        .compile_fds(descriptors)?;
    Ok(())
}
